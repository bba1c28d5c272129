# For one consumer group. Every worker exports each market's calendar, and only an underlying's owner
# exports its results: hence `max by (underlying)`, and five minutes' memory to bridge a handover.
groups:
  - name: essvi
    rules:
      # A break is a weekend or a holiday in every market: from 4 hours after the last close until 8 hours
      # before the next. The last known one is remembered, so it holds while no worker is running.
      - record: essvi:break_start:timestamp_seconds
        expr: max(essvi_last_close_timestamp_seconds) + 4 * 3600
      - record: essvi:break_end:timestamp_seconds
        expr: |
          min(
            (
              essvi_first_instant_timestamp_seconds < essvi_next_close_timestamp_seconds - 8 * 3600
              or essvi_next_close_timestamp_seconds - 8 * 3600
            )
            * (essvi_next_close_timestamp_seconds - essvi_last_close_timestamp_seconds > bool 36 * 3600)
          )
      - record: essvi:on_break
        expr: |
          vector(1)
          and last_over_time(essvi:break_start:timestamp_seconds[15d]) < time()
          and last_over_time(essvi:break_end:timestamp_seconds[15d]) > time()

      # An underlying that the settings do not name is no longer expected after a week of silence.
      - record: underlying:essvi_retired
        expr: |
          max by (underlying) (essvi_underlying_configured) == 0
          and time() - max by (underlying) (essvi_event_timestamp_seconds) > 7 * 86400

      # For each fault, the underlyings that could have it now. A close is watched for four hours, which
      # covers an evening's marking; a surface is late once it is a minute past its `every`.
      - record: underlying:essvi_watched
        labels: {fault: close_missed}
        expr: |
          time() - max by (underlying) (essvi_last_close_timestamp_seconds) > 60 < 4 * 3600
          unless underlying:essvi_retired
      - record: underlying:essvi_watched
        labels: {fault: surface_stale}
        expr: |
          time() - max by (underlying) (essvi_first_instant_timestamp_seconds)
            > max by (underlying) (essvi_surface_interval_seconds) + 60
          unless underlying:essvi_retired
      - record: underlying:essvi_watched
        labels: {fault: feed_stalled}
        expr: time() - max by (underlying) (essvi_last_attempt_timestamp_seconds) < 4 * 3600
      - record: underlying:essvi_watched
        labels: {fault: fit_degraded}
        expr: time() - max by (underlying) (essvi_last_attempt_timestamp_seconds) < 3600

      # Those that do have it.
      - record: underlying:essvi_faulty
        expr: |
          (
            underlying:essvi_watched{fault="close_missed"}
            unless on (underlying) max by (underlying) (max_over_time(essvi_last_final_timestamp_seconds[5m]))
              >= max by (underlying) (essvi_last_close_timestamp_seconds)
          ) or (
            underlying:essvi_watched{fault="surface_stale"}
            unless on (underlying) time() - max by (underlying) (max_over_time(essvi_last_surface_timestamp_seconds[5m]))
              <= max by (underlying) (essvi_surface_interval_seconds) + 60
          ) or (
            underlying:essvi_watched{fault="feed_stalled"} and on (underlying) essvi_last_attempt_stale_feed == 1
          ) or (
            underlying:essvi_watched{fault="fit_degraded"} and on (underlying) essvi_last_attempt_degraded == 1
            unless on (underlying) essvi_last_attempt_stale_feed == 1
          )
      - record: underlying:essvi_faulty_configured
        expr: underlying:essvi_faulty and on (underlying) essvi_underlying_configured == 1

      # Ten alerts are about as many as a person can take in; beyond that they are counted, not named.
      - record: fault:essvi_many
        expr: count by (fault) (underlying:essvi_faulty) > 10

      # A whole market always has thin names with faults of their own, so a fault is market-wide only from
      # half of the names on. Missed closes count sooner where a close was to be expected: of more than ten
      # names in the settings, or of 5% of the market (less than one partition in twelve) among the names
      # that had a final within the week.
      - record: fault:essvi_market_wide
        expr: |
          fault:essvi_many and (
            fault:essvi_many >= count by (fault) (underlying:essvi_watched) / 2
            or count by (fault) (underlying:essvi_faulty_configured{fault="close_missed"}) > 10
            or count by (fault) (
              underlying:essvi_faulty{fault="close_missed"}
              and on (underlying) time() - max_over_time(essvi_last_final_timestamp_seconds[5m]) < 7 * 86400
            ) > count by (fault) (underlying:essvi_watched) / 20
          )

      # The faults that get an alert of their own: all of a few; of many, those of names in the settings.
      - record: underlying:essvi_alerting
        expr: |
          (
            (underlying:essvi_faulty unless on (fault) fault:essvi_many)
            or (
              underlying:essvi_faulty_configured
              unless on (fault) count by (fault) (underlying:essvi_faulty_configured) > 10
            )
          ) unless on (fault) fault:essvi_market_wide

      # The order of the dashboard's table. Each term outweighs all that follow it.
      - record: underlying:essvi_trouble
        expr: |
          sum by (underlying) (
            label_replace(8 * (max by (underlying) (essvi_last_close_timestamp_seconds) ^ 0
              unless max by (underlying) (essvi_last_final_timestamp_seconds)
                >= max by (underlying) (essvi_last_close_timestamp_seconds)), "term", "no close", "", "")
            or label_replace(4 * max by (underlying) (essvi_last_attempt_failed), "term", "failed", "", "")
            or label_replace(2 * max by (underlying) (essvi_last_attempt_degraded), "term", "degraded", "", "")
            or label_replace(max by (underlying) (essvi_underlying_configured), "term", "configured", "", "")
            or label_replace(clamp_max(max by (underlying) (essvi_fit_mean_error_ratio), 0.9), "term", "error", "", "")
          )

      - alert: EssviMarketWideFailure
        expr: fault:essvi_market_wide
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "{{ $value }} underlyings have the same fault: {{ $labels.fault }}"
          runbook: docs/runbook.md#essvimarketwidefailure

      - alert: EssviManyUnderlyings
        expr: fault:essvi_many unless fault:essvi_market_wide
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} underlyings, too many to name, have the fault {{ $labels.fault }}"
          runbook: docs/runbook.md#essvimanyunderlyings

      - alert: EssviCloseMissed
        expr: max by (underlying) (underlying:essvi_alerting{fault="close_missed"})
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.underlying }} has closed and has no final surface"
          runbook: docs/runbook.md#essviclosemissed

      - alert: EssviSurfaceStale
        expr: max by (underlying) (underlying:essvi_alerting{fault="surface_stale"})
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "A surface of {{ $labels.underlying }} is due, and none is fresh"
          runbook: docs/runbook.md#essvisurfacestale

      - alert: EssviFeedStalled
        expr: max by (underlying) (underlying:essvi_alerting{fault="feed_stalled"})
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "The last surface of {{ $labels.underlying }} was made from old prices"
          runbook: docs/runbook.md#essvifeedstalled

      - alert: EssviFitDegraded
        expr: max by (underlying) (underlying:essvi_alerting{fault="fit_degraded"})
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The last fit of {{ $labels.underlying }} broke a quality limit"
          runbook: docs/runbook.md#essvifitdegraded

      # More than three partitions that lag give one alert, with no partition.
      - record: partition:essvi_lagging
        expr: max by (partition) (essvi_lag_records) > 10000 unless on () essvi:on_break
      - alert: EssviLag
        expr: |
          count(partition:essvi_lagging) > 3
          or (partition:essvi_lagging unless on () count(partition:essvi_lagging) > 3)
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ if $labels.partition }}Partition {{ $labels.partition }} is{{ else }}{{ $value }} partitions
            are{{ end }} read with a lag
          runbook: docs/runbook.md#essvilag

      - alert: EssviDeadLetters
        expr: sum by (reason) (increase(essvi_dead_letters_total[10m])) > 0 unless on () essvi:on_break
        labels: {severity: warning}
        annotations:
          summary: "Events are being refused: {{ $labels.reason }}"
          runbook: docs/runbook.md#essvideadletters

      - alert: EssviWorkerAbsent
        expr: absent(essvi_ready == 1) unless on () essvi:on_break
        for: 2m
        labels: {severity: page}
        annotations:
          summary: No worker is ready
          runbook: docs/runbook.md#essviworkerabsent

      - alert: EssviRedisBehind
        expr: time() - min(essvi_redis_behind_since_timestamp_seconds > 0) > 60 unless on () essvi:on_break
        labels: {severity: page}
        annotations:
          summary: Redis may lack surfaces that are in Kafka
          runbook: docs/runbook.md#essviredisbehind

      - alert: EssviRedisFull
        expr: max(essvi_redis_full) == 1 or max(increase(essvi_redis_evicted_keys_total[10m])) > 0
        labels: {severity: page}
        annotations:
          summary: Redis is full, and refuses surfaces or evicts keys
          runbook: docs/runbook.md#essviredisfull

      - alert: EssviRedisNearlyFull
        expr: max(essvi_redis_memory_ratio) >= 0.8 unless on () max(essvi_redis_full) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Redis uses {{ $value | humanizePercentage }} of its memory"
          runbook: docs/runbook.md#essviredisnearlyfull

      # State is dropped as a worker starts, often before its first scrape, which `increase` cannot see.
      - alert: EssviStateDropped
        expr: |
          sum(
            increase(essvi_notices_total{reason="settings_changed"}[30m]) > 0
            or essvi_notices_total{reason="settings_changed"} > 0
              and ignoring (reason) time() - process_start_time_seconds < 30 * 60
          )
        labels: {severity: warning}
        annotations:
          summary: The settings have changed, and saved state that no longer fits them was dropped
          runbook: docs/runbook.md#essvistatedropped

      - alert: EssviHolidaysEnding
        expr: min by (calendar) (essvi_holidays_known_until_timestamp_seconds) - time() < 60 * 86400
        labels: {severity: warning}
        annotations:
          summary: "The holidays of the calendar {{ $labels.calendar }} end within 60 days, or have ended"
          runbook: docs/runbook.md#essviholidaysending

  # For `essvi bridge`. None of these fires where no bridge has run within a day.
  - name: essvi-bridge
    rules:
      - alert: EssviBridgeDown
        expr: |
          max(last_over_time(essvi_bridge_ready[1d]))
          unless on () sum(essvi_bridge_partitions and essvi_bridge_ready == 1) > 0
          unless on () essvi:on_break
        for: 1m
        labels: {severity: page}
        annotations:
          summary: No bridge is reading the sources
          runbook: docs/runbook.md#essvibridgedown

      # That many records are a second or two of a bridge's work.
      - alert: EssviBridgeBehind
        expr: sum(essvi_bridge_lag_records) > 100000 and sum(delta(essvi_bridge_lag_records[2m])) >= 0
        for: 2m
        labels: {severity: page}
        annotations:
          summary: The bridge is falling behind its sources
          runbook: docs/runbook.md#essvibridgebehind

      - alert: EssviBridgeDeadLetters
        expr: sum(rate(essvi_bridge_dead_letters_total[5m])) > 0.01 * sum(rate(essvi_bridge_events_total[5m]))
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Over 1% of the sources' messages do not map
          runbook: docs/runbook.md#essvibridgedeadletters

      - alert: EssviBridgeOffsetReset
        expr: |
          sum(
            increase(essvi_bridge_offset_resets_total[1h]) > 0
            or essvi_bridge_offset_resets_total > 0 and on (job, instance) time() - process_start_time_seconds < 3600
          )
        labels: {severity: warning}
        annotations:
          summary: A source no longer held the bridge's offset
          runbook: docs/runbook.md#essvibridgeoffsetreset
