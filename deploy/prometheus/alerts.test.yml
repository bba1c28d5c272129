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
