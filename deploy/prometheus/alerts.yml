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

      - alert: EssviCloseMissed
        expr: |
          time() - max by (underlying) (essvi_last_close_timestamp_seconds) > 60 < 4 * 3600
          unless max by (underlying) (max_over_time(essvi_last_final_timestamp_seconds[5m]))
            >= max by (underlying) (essvi_last_close_timestamp_seconds)
          unless underlying:essvi_retired
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.underlying }} has closed and has no final surface"
          runbook: docs/runbook.md#essviclosemissed

      - alert: EssviSurfaceStale
        expr: |
          time() - max by (underlying) (essvi_first_instant_timestamp_seconds)
            > max by (underlying) (essvi_surface_interval_seconds) + 60
          unless time() - max by (underlying) (max_over_time(essvi_last_surface_timestamp_seconds[5m]))
            <= max by (underlying) (essvi_surface_interval_seconds) + 60
          unless underlying:essvi_retired
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "A surface of {{ $labels.underlying }} is due, and none is fresh"
          runbook: docs/runbook.md#essvisurfacestale

      - alert: EssviFitDegraded
        expr: |
          max by (underlying) (
            essvi_last_attempt_degraded == 1 and time() - essvi_last_attempt_timestamp_seconds < 3600
          )
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The last fit of {{ $labels.underlying }} broke a quality limit"
          runbook: docs/runbook.md#essvifitdegraded

      - alert: EssviLag
        expr: max by (partition) (essvi_lag_records) > 10000 unless on () essvi:on_break
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Partition {{ $labels.partition }} is read with a lag"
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
