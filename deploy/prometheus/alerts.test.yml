# promtool test rules deploy/prometheus/alerts.test.yml
#
# Time starts at 0, and `1x60` is the value 1 for an hour. The market closes at 3600 (1h), and its
# surfaces are due from 3000 (50m); the next close is a day later, or three over a weekend.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a close that is in, one that is not, and an underlying that sent nothing all day
    interval: 1m
    input_series:
      - {series: 'essvi_last_close_timestamp_seconds{underlying="IN",instance="a"}', values: -82800x59 3600x30}
      - {series: 'essvi_last_close_timestamp_seconds{underlying="IN",instance="b"}', values: -82800x59 3600x30}
      - {series: 'essvi_last_final_timestamp_seconds{underlying="IN",instance="a"}', values: -82800x60 3600x8 stale}
      - {series: 'essvi_last_final_timestamp_seconds{underlying="IN",instance="b"}', values: _x73 3600x17}
      - {series: 'essvi_last_close_timestamp_seconds{underlying="LOST"}', values: -82800x59 3600x30}
      - {series: 'essvi_last_final_timestamp_seconds{underlying="LOST"}', values: -82800x90}
      - {series: 'essvi_last_close_timestamp_seconds{underlying="SILENT"}', values: -82800x59 3600x30}
      - {series: 'essvi_underlying_configured{underlying="SILENT"}', values: 1x90}
      - {series: 'essvi_event_timestamp_seconds{underlying="SILENT"}', values: -900000x90}
      - {series: 'essvi_last_close_timestamp_seconds{underlying="NEVER"}', values: -82800x59 3600x30}
      - {series: 'essvi_underlying_configured{underlying="NEVER"}', values: 1x90}
      - {series: 'essvi_last_close_timestamp_seconds{underlying="RETIRED"}', values: -82800x59 3600x30}
      - {series: 'essvi_underlying_configured{underlying="RETIRED"}', values: 0x90}
      - {series: 'essvi_event_timestamp_seconds{underlying="RETIRED"}', values: -900000x90}
    alert_rule_test:
      - {eval_time: 61m, alertname: EssviCloseMissed, exp_alerts: []}
      - eval_time: 63m
        alertname: EssviCloseMissed
        exp_alerts: &missed
          - exp_labels: {severity: page, underlying: LOST}
            exp_annotations:
              summary: LOST has closed and has no final surface
              runbook: docs/runbook.md#essviclosemissed
          - exp_labels: {severity: page, underlying: SILENT}
            exp_annotations:
              summary: SILENT has closed and has no final surface
              runbook: docs/runbook.md#essviclosemissed
          - exp_labels: {severity: page, underlying: NEVER}
            exp_annotations:
              summary: NEVER has closed and has no final surface
              runbook: docs/runbook.md#essviclosemissed
      # IN is between two owners.
      - {eval_time: 72m, alertname: EssviCloseMissed, exp_alerts: *missed}

  - name: surfaces that flow, that stop, that never start, and that are due once an hour
    interval: 1m
    input_series:
      - {series: 'essvi_first_instant_timestamp_seconds{underlying="FLOWS"}', values: 3000x59}
      - {series: 'essvi_surface_interval_seconds{underlying="FLOWS"}', values: 10x59}
      - {series: 'essvi_last_surface_timestamp_seconds{underlying="FLOWS"}', values: -82800x50 3050+60x8}
      - {series: 'essvi_first_instant_timestamp_seconds{underlying="STOPS"}', values: 3000x59}
      - {series: 'essvi_surface_interval_seconds{underlying="STOPS"}', values: 10x59}
      - {series: 'essvi_last_surface_timestamp_seconds{underlying="STOPS"}', values: -82800x50 3050 3110x7}
      - {series: 'essvi_first_instant_timestamp_seconds{underlying="NEVER"}', values: 3000x59}
      - {series: 'essvi_surface_interval_seconds{underlying="NEVER"}', values: 10x59}
      - {series: 'essvi_first_instant_timestamp_seconds{underlying="HOURLY"}', values: -7200x59}
      - {series: 'essvi_surface_interval_seconds{underlying="HOURLY"}', values: 3600x59}
      - {series: 'essvi_last_surface_timestamp_seconds{underlying="HOURLY"}', values: 0x59}
    alert_rule_test:
      - {eval_time: 49m, alertname: EssviSurfaceStale, exp_alerts: []}
      - eval_time: 56m
        alertname: EssviSurfaceStale
        exp_alerts:
          - exp_labels: {severity: page, underlying: STOPS}
            exp_annotations:
              summary: A surface of STOPS is due, and none is fresh
              runbook: docs/runbook.md#essvisurfacestale
          - exp_labels: {severity: page, underlying: NEVER}
            exp_annotations:
              summary: A surface of NEVER is due, and none is fresh
              runbook: docs/runbook.md#essvisurfacestale

  - name: one degraded fit, and a run of them
    interval: 1m
    input_series:
      - {series: 'essvi_last_attempt_degraded{underlying="SPX"}', values: 0x50 1 0 0 1x6}
      - {series: 'essvi_last_attempt_timestamp_seconds{underlying="SPX"}', values: 0+60x60}
    alert_rule_test:
      - {eval_time: 51m, alertname: EssviFitDegraded, exp_alerts: []}
      - eval_time: 57m
        alertname: EssviFitDegraded
        exp_alerts:
          - exp_labels: {severity: warning, underlying: SPX}
            exp_annotations:
              summary: The last fit of SPX broke a quality limit
              runbook: docs/runbook.md#essvifitdegraded

  - name: a burst that is soon read, and a backlog
    interval: 1m
    input_series:
      - {series: 'essvi_lag_records{partition="3"}', values: 0 50000 0 0 20000+5000x6}
    alert_rule_test:
      - {eval_time: 1m, alertname: EssviLag, exp_alerts: []}
      - eval_time: 7m
        alertname: EssviLag
        exp_alerts:
          - exp_labels: {severity: warning, partition: "3"}
            exp_annotations: {summary: Partition 3 is read with a lag, runbook: "docs/runbook.md#essvilag"}

  - name: old dead letters, a restart, and a new one
    interval: 1m
    input_series:
      - {series: 'essvi_dead_letters_total{reason="malformed"}', values: 7x10 0x10 1x5}
    alert_rule_test:
      - {eval_time: 15m, alertname: EssviDeadLetters, exp_alerts: []}
      - eval_time: 23m
        alertname: EssviDeadLetters
        exp_alerts:
          - exp_labels: {severity: warning, reason: malformed}
            exp_annotations:
              summary: "Events are being refused: malformed"
              runbook: docs/runbook.md#essvideadletters

  - name: one worker of two dies, then the other loses Kafka, then dies
    interval: 1m
    input_series:
      - {series: 'essvi_ready{instance="a"}', values: 1x5 stale}
      - {series: 'essvi_ready{instance="b"}', values: 1x15 0x5 stale}
    alert_rule_test:
      - {eval_time: 15m, alertname: EssviWorkerAbsent, exp_alerts: []}
      - eval_time: 19m
        alertname: EssviWorkerAbsent
        exp_alerts: &absent
          - exp_labels: {severity: page}
            exp_annotations: {summary: No worker is ready, runbook: "docs/runbook.md#essviworkerabsent"}
      - {eval_time: 30m, alertname: EssviWorkerAbsent, exp_alerts: *absent}

  - name: a hiccup of Redis, and an outage
    interval: 1m
    input_series:
      - {series: 'essvi_redis_behind_since_timestamp_seconds{instance="a"}', values: 0x4 290 0x3 590x5}
      - {series: 'essvi_redis_behind_since_timestamp_seconds{instance="b"}', values: 0x15}
    alert_rule_test:
      - {eval_time: 5m, alertname: EssviRedisBehind, exp_alerts: []}
      - eval_time: 12m
        alertname: EssviRedisBehind
        exp_alerts: &behind
          - exp_labels: {severity: page}
            exp_annotations:
              summary: Redis may lack surfaces that are in Kafka
              runbook: docs/runbook.md#essviredisbehind

  # Friday's close failed. Saturday brings a backlog, bad records and a Redis outage, and on Sunday the
  # worker is stopped. Nothing fires until Monday morning.
  - name: a weekend
    interval: 5m
    input_series:
      - {series: 'essvi_last_close_timestamp_seconds{underlying="SPX"}', values: 3600x480 stale}
      - {series: 'essvi_next_close_timestamp_seconds{underlying="SPX"}', values: 262800x480 stale}
      - {series: 'essvi_first_instant_timestamp_seconds{underlying="SPX"}', values: 262200x480 stale}
      - {series: 'essvi_surface_interval_seconds{underlying="SPX"}', values: 10x480 stale}
      - {series: 'essvi_last_final_timestamp_seconds{underlying="SPX"}', values: -82800x480 stale}
      - {series: 'essvi_last_surface_timestamp_seconds{underlying="SPX"}', values: 3590x480 stale}
      - {series: 'essvi_last_attempt_timestamp_seconds{underlying="SPX"}', values: 3600x480 stale}
      - {series: 'essvi_last_attempt_degraded{underlying="SPX"}', values: 1x480 stale}
      - {series: 'essvi_lag_records{partition="0"}', values: 99999x480 stale}
      - {series: 'essvi_dead_letters_total{reason="malformed"}', values: 0+1x480 stale}
      - {series: essvi_redis_behind_since_timestamp_seconds, values: 3600x480 stale}
      - {series: essvi_ready, values: 1x480 stale}
    promql_expr_test:
      - {eval_time: 80m, expr: 'count(ALERTS{alertstate="firing"})', exp_samples: [{labels: "{}", value: 5}]}
      - {eval_time: 64h, expr: "count_over_time(ALERTS[58h])", exp_samples: []}
    alert_rule_test:
      - {eval_time: 66h, alertname: EssviWorkerAbsent, exp_alerts: *absent}

  - name: a holiday in one market does not silence another that trades
    interval: 5m
    input_series:
      - {series: 'essvi_last_close_timestamp_seconds{underlying="SHUT"}', values: 3600x144}
      - {series: 'essvi_next_close_timestamp_seconds{underlying="SHUT"}', values: 176400x144}
      - {series: 'essvi_first_instant_timestamp_seconds{underlying="SHUT"}', values: 175800x144}
      - {series: 'essvi_surface_interval_seconds{underlying="SHUT"}', values: 10x144}
      - {series: 'essvi_last_close_timestamp_seconds{underlying="OPEN"}', values: 3600x144}
      - {series: 'essvi_next_close_timestamp_seconds{underlying="OPEN"}', values: 90000x144}
      - {series: 'essvi_first_instant_timestamp_seconds{underlying="OPEN"}', values: 89400x144}
      - {series: essvi_redis_behind_since_timestamp_seconds, values: 3600x144}
    alert_rule_test:
      - {eval_time: 10h, alertname: EssviCloseMissed, exp_alerts: []}
      - {eval_time: 10h, alertname: EssviSurfaceStale, exp_alerts: []}
      - {eval_time: 10h, alertname: EssviRedisBehind, exp_alerts: *behind}

  - name: a feed that stalls before the close, and one whose final is then restated
    interval: 1m
    input_series:
      - {series: 'essvi_last_attempt_timestamp_seconds{underlying="STALLED"}', values: 3120x59 3600x300}
      - {series: 'essvi_last_attempt_stale_feed{underlying="STALLED"}', values: 0x59 1x300}
      - {series: 'essvi_last_attempt_degraded{underlying="STALLED"}', values: 0x59 1x300}
      - {series: 'essvi_last_attempt_timestamp_seconds{underlying="REPAIRED"}', values: 3120x59 3600x300}
      - {series: 'essvi_last_attempt_stale_feed{underlying="REPAIRED"}', values: 0x59 1x4 0x290}
    alert_rule_test:
      - {eval_time: 59m, alertname: EssviFeedStalled, exp_alerts: []}
      - eval_time: 70m
        alertname: EssviFeedStalled
        exp_alerts:
          - exp_labels: {severity: page, underlying: STALLED}
            exp_annotations:
              summary: The last surface of STALLED was made from old prices
              runbook: docs/runbook.md#essvifeedstalled
      - {eval_time: 70m, alertname: EssviFitDegraded, exp_alerts: []}
      - {eval_time: 310m, alertname: EssviFeedStalled, exp_alerts: []}

  - name: every partition lags
    interval: 1m
    input_series:
      - {series: 'essvi_lag_records{partition="0"}', values: 50000x5}
      - {series: 'essvi_lag_records{partition="1"}', values: 50000x5}
      - {series: 'essvi_lag_records{partition="2"}', values: 50000x5}
      - {series: 'essvi_lag_records{partition="3"}', values: 50000x5}
    alert_rule_test:
      - eval_time: 4m
        alertname: EssviLag
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: 4 partitions are read with a lag, runbook: "docs/runbook.md#essvilag"}

  - name: Redis fills, refuses writes, is given an eviction policy, and then more memory
    interval: 1m
    input_series:
      - {series: essvi_redis_memory_ratio, values: 0.5x4 0.85x9 1x14 0.4x20}
      - {series: essvi_redis_full, values: 0x14 1x4 0x30}
      - {series: essvi_redis_evicted_keys_total, values: 0x19 5+5x9 50x20}
    alert_rule_test:
      - {eval_time: 4m, alertname: EssviRedisNearlyFull, exp_alerts: []}
      - {eval_time: 12m, alertname: EssviRedisFull, exp_alerts: []}
      - eval_time: 12m
        alertname: EssviRedisNearlyFull
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Redis uses 85% of its memory
              runbook: docs/runbook.md#essviredisnearlyfull
      - eval_time: 16m
        alertname: EssviRedisFull
        exp_alerts: &full
          - exp_labels: {severity: page}
            exp_annotations:
              summary: Redis is full, and refuses surfaces or evicts keys
              runbook: docs/runbook.md#essviredisfull
      - {eval_time: 25m, alertname: EssviRedisFull, exp_alerts: *full}
      - {eval_time: 45m, alertname: EssviRedisFull, exp_alerts: []}

  - name: a worker drops state before its first scrape, and another after a later handover
    interval: 1m
    input_series:
      - {series: 'essvi_notices_total{reason="settings_changed",instance="a"}', values: _x10 3x90}
      - {series: 'process_start_time_seconds{instance="a"}', values: _x10 590x90}
      - {series: 'essvi_notices_total{reason="settings_changed",instance="b"}', values: 0x59 1x40}
      - {series: 'essvi_notices_total{reason="reset",instance="b"}', values: 0+1x100}
      - {series: 'process_start_time_seconds{instance="b"}', values: 0x100}
    alert_rule_test:
      - {eval_time: 5m, alertname: EssviStateDropped, exp_alerts: []}
      - eval_time: 15m
        alertname: EssviStateDropped
        exp_alerts: &dropped
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: The settings have changed, and saved state that no longer fits them was dropped
              runbook: docs/runbook.md#essvistatedropped
      - {eval_time: 50m, alertname: EssviStateDropped, exp_alerts: []}
      - {eval_time: 65m, alertname: EssviStateDropped, exp_alerts: *dropped}

  - name: holidays that end in 60 days and five minutes, and in a year
    interval: 1m
    input_series:
      - {series: 'essvi_holidays_known_until_timestamp_seconds{calendar="XBOM"}', values: 5184300x10}
      - {series: 'essvi_holidays_known_until_timestamp_seconds{calendar="XSHG"}', values: 31536000x10}
    alert_rule_test:
      - {eval_time: 4m, alertname: EssviHolidaysEnding, exp_alerts: []}
      - eval_time: 6m
        alertname: EssviHolidaysEnding
        exp_alerts:
          - exp_labels: {severity: warning, calendar: XBOM}
            exp_annotations:
              summary: The holidays of the calendar XBOM end within 60 days, or have ended
              runbook: docs/runbook.md#essviholidaysending

  # tests/deploy/test_whole_market_alerts.py has the same with a thousand names.
  - name: eleven closes are missed, and one of them is then restated
    interval: 1m
    input_series:
      - {series: 'essvi_last_close_timestamp_seconds{underlying="A"}', values: 0x20}
      - {series: 'essvi_last_close_timestamp_seconds{underlying="B"}', values: 0x20}
      - {series: 'essvi_last_close_timestamp_seconds{underlying="C"}', values: 0x20}
      - {series: 'essvi_last_close_timestamp_seconds{underlying="D"}', values: 0x20}
      - {series: 'essvi_last_close_timestamp_seconds{underlying="E"}', values: 0x20}
      - {series: 'essvi_last_close_timestamp_seconds{underlying="F"}', values: 0x20}
      - {series: 'essvi_last_close_timestamp_seconds{underlying="G"}', values: 0x20}
      - {series: 'essvi_last_close_timestamp_seconds{underlying="H"}', values: 0x20}
      - {series: 'essvi_last_close_timestamp_seconds{underlying="I"}', values: 0x20}
      - {series: 'essvi_last_close_timestamp_seconds{underlying="J"}', values: 0x20}
      - {series: 'essvi_last_close_timestamp_seconds{underlying="K"}', values: 0x20}
      - {series: 'essvi_last_final_timestamp_seconds{underlying="A"}', values: -86400x9 0x10}
    alert_rule_test:
      - eval_time: 5m
        alertname: EssviMarketWideFailure
        exp_alerts:
          - exp_labels: {severity: page, fault: close_missed}
            exp_annotations:
              summary: "11 underlyings have the same fault: close_missed"
              runbook: docs/runbook.md#essvimarketwidefailure
      - {eval_time: 5m, alertname: EssviCloseMissed, exp_alerts: []}
      - {eval_time: 5m, alertname: EssviManyUnderlyings, exp_alerts: []}
      - {eval_time: 12m, alertname: EssviMarketWideFailure, exp_alerts: []}
    promql_expr_test:
      - {eval_time: 12m, expr: 'count(ALERTS{alertname="EssviCloseMissed"})', exp_samples: [{labels: "{}", value: 10}]}

  - name: eleven of twenty-three fits are degraded
    interval: 1m
    input_series:
      - {series: 'essvi_last_attempt_timestamp_seconds{underlying="A"}', values: 0x5}
      - {series: 'essvi_last_attempt_timestamp_seconds{underlying="B"}', values: 0x5}
      - {series: 'essvi_last_attempt_timestamp_seconds{underlying="C"}', values: 0x5}
      - {series: 'essvi_last_attempt_timestamp_seconds{underlying="D"}', values: 0x5}
      - {series: 'essvi_last_attempt_timestamp_seconds{underlying="E"}', values: 0x5}
      - {series: 'essvi_last_attempt_timestamp_seconds{underlying="F"}', values: 0x5}
      - {series: 'essvi_last_attempt_timestamp_seconds{underlying="G"}', values: 0x5}
      - {series: 'essvi_last_attempt_timestamp_seconds{underlying="H"}', values: 0x5}
      - {series: 'essvi_last_attempt_timestamp_seconds{underlying="I"}', values: 0x5}
      - {series: 'essvi_last_attempt_timestamp_seconds{underlying="J"}', values: 0x5}
      - {series: 'essvi_last_attempt_timestamp_seconds{underlying="K"}', values: 0x5}
      - {series: 'essvi_last_attempt_timestamp_seconds{underlying="L"}', values: 0x5}
      - {series: 'essvi_last_attempt_timestamp_seconds{underlying="M"}', values: 0x5}
      - {series: 'essvi_last_attempt_timestamp_seconds{underlying="N"}', values: 0x5}
      - {series: 'essvi_last_attempt_timestamp_seconds{underlying="O"}', values: 0x5}
      - {series: 'essvi_last_attempt_timestamp_seconds{underlying="P"}', values: 0x5}
      - {series: 'essvi_last_attempt_timestamp_seconds{underlying="Q"}', values: 0x5}
      - {series: 'essvi_last_attempt_timestamp_seconds{underlying="R"}', values: 0x5}
      - {series: 'essvi_last_attempt_timestamp_seconds{underlying="S"}', values: 0x5}
      - {series: 'essvi_last_attempt_timestamp_seconds{underlying="T"}', values: 0x5}
      - {series: 'essvi_last_attempt_timestamp_seconds{underlying="U"}', values: 0x5}
      - {series: 'essvi_last_attempt_timestamp_seconds{underlying="V"}', values: 0x5}
      - {series: 'essvi_last_attempt_timestamp_seconds{underlying="W"}', values: 0x5}
      - {series: 'essvi_last_attempt_degraded{underlying="A"}', values: 1x5}
      - {series: 'essvi_last_attempt_degraded{underlying="B"}', values: 1x5}
      - {series: 'essvi_last_attempt_degraded{underlying="C"}', values: 1x5}
      - {series: 'essvi_last_attempt_degraded{underlying="D"}', values: 1x5}
      - {series: 'essvi_last_attempt_degraded{underlying="E"}', values: 1x5}
      - {series: 'essvi_last_attempt_degraded{underlying="F"}', values: 1x5}
      - {series: 'essvi_last_attempt_degraded{underlying="G"}', values: 1x5}
      - {series: 'essvi_last_attempt_degraded{underlying="H"}', values: 1x5}
      - {series: 'essvi_last_attempt_degraded{underlying="I"}', values: 1x5}
      - {series: 'essvi_last_attempt_degraded{underlying="J"}', values: 1x5}
      - {series: 'essvi_last_attempt_degraded{underlying="K"}', values: 1x5}
    alert_rule_test:
      - eval_time: 4m
        alertname: EssviManyUnderlyings
        exp_alerts:
          - exp_labels: {severity: warning, fault: fit_degraded}
            exp_annotations:
              summary: 11 underlyings, too many to name, have the fault fit_degraded
              runbook: docs/runbook.md#essvimanyunderlyings
      - {eval_time: 4m, alertname: EssviFitDegraded, exp_alerts: []}

  - name: a bridge works off a backlog, falls behind, meets a changed message, loses its offset and dies
    interval: 1m
    input_series:
      - {series: essvi_bridge_ready, values: 1x30 stale}
      - {series: essvi_bridge_partitions, values: 4x30 stale}
      - {series: essvi_bridge_lag_records, values: 900000-100000x8 200000+50000x21 stale}
      - {series: essvi_bridge_events_total, values: 0+1000x30 stale}
      - {series: essvi_bridge_dead_letters_total, values: 0+1x14 100+100x15 stale}
      - {series: essvi_bridge_offset_resets_total, values: 0x24 1x5 stale}
    alert_rule_test:
      - {eval_time: 6m, alertname: EssviBridgeBehind, exp_alerts: []}
      - eval_time: 14m
        alertname: EssviBridgeBehind
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: The bridge is falling behind its sources
              runbook: docs/runbook.md#essvibridgebehind
      - {eval_time: 14m, alertname: EssviBridgeDeadLetters, exp_alerts: []}
      - eval_time: 25m
        alertname: EssviBridgeDeadLetters
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Over 1% of the sources' messages do not map
              runbook: docs/runbook.md#essvibridgedeadletters
      - {eval_time: 24m, alertname: EssviBridgeOffsetReset, exp_alerts: []}
      - eval_time: 26m
        alertname: EssviBridgeOffsetReset
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: A source no longer held the bridge's offset
              runbook: docs/runbook.md#essvibridgeoffsetreset
      - {eval_time: 30m, alertname: EssviBridgeDown, exp_alerts: []}
      - eval_time: 34m
        alertname: EssviBridgeDown
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: No bridge is reading the sources
              runbook: docs/runbook.md#essvibridgedown
