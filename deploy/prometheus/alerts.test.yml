# promtool test rules deploy/prometheus/alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: one missed scrape is no outage, and three are
    interval: 1m
    input_series:
      - {series: 'up{job="pulsefeed"}', values: 1 0 1 1 0 0 0}
    alert_rule_test:
      - {alertname: PulsefeedDown, eval_time: 1m}
      - alertname: PulsefeedDown
        eval_time: 6m
        exp_alerts: &down
          - exp_labels: {job: pulsefeed, severity: critical}
            exp_annotations: {summary: "pulsefeed does not answer, or refuses the viewer token."}

  - name: a service that is never scraped counts as down
    interval: 1m
    input_series:
      - {series: 'up{job="other"}', values: 1x5}
    alert_rule_test:
      - {alertname: PulsefeedDown, eval_time: 5m, exp_alerts: *down}

  - name: the database and the scheduler alert once they stay away
    interval: 1m
    input_series:
      - {series: pulsefeed_database_up, values: 1 0 1 0 0 0}
      - {series: pulsefeed_scheduler_up, values: 1 0 1 0 0 0}
    alert_rule_test:
      - {alertname: PulsefeedDatabaseDown, eval_time: 1m}
      - {alertname: PulsefeedSchedulerDown, eval_time: 1m}
      - alertname: PulsefeedDatabaseDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "pulsefeed cannot reach PostgreSQL, so it plans no pulses."}
      - alertname: PulsefeedSchedulerDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: The scheduler is not running, so no cycle fires. Restart the service.

  - name: a cycle that is still running is not overdue
    interval: 1m
    input_series:
      - {series: 'pulsefeed_cycle_overdue_seconds{experiment="fine"}', values: 0 5 5 5 0}
      - {series: 'pulsefeed_cycle_overdue_seconds{experiment="stuck"}', values: 0+60x4}
    alert_rule_test:
      - alertname: PulsefeedCycleOverdue
        eval_time: 3m
        exp_alerts:
          - exp_labels: {experiment: stuck, severity: critical}
            exp_annotations: {summary: "stuck: a cycle is overdue. Read the service's log."}

  - name: an error in a cycle alerts for a quarter of an hour
    interval: 1m
    input_series:
      - {series: pulsefeed_cycle_errors_total, values: 0x4 1x30}
    alert_rule_test:
      - {alertname: PulsefeedCycleErrors, eval_time: 4m}
      - alertname: PulsefeedCycleErrors
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: A cycle ended in an error. Read the service's log.}
      - {alertname: PulsefeedCycleErrors, eval_time: 25m}

  - name: cycles of 90 s are slow, and cycles of 1 s are not
    interval: 5m
    input_series:
      - {series: 'pulsefeed_cycle_duration_seconds_count{instance="quick"}', values: 0+1x12}
      - {series: 'pulsefeed_cycle_duration_seconds_sum{instance="quick"}', values: 0+1x12}
      - {series: 'pulsefeed_cycle_duration_seconds_count{instance="slow"}', values: 0+1x12}
      - {series: 'pulsefeed_cycle_duration_seconds_sum{instance="slow"}', values: 0+90x12}
    alert_rule_test:
      - alertname: PulsefeedCyclesSlow
        eval_time: 1h
        exp_alerts:
          - exp_labels: {instance: slow, severity: warning}
            exp_annotations: {summary: "Cycles take over a minute, half of the default offset_s."}

  - name: an alarm alerts until it clears
    interval: 1m
    input_series:
      - {series: 'pulsefeed_alarms{experiment="e",code="stale_dot"}', values: 0 2 0}
      - {series: 'pulsefeed_alarms{experiment="e",code="flat_dot"}', values: 0 0 0}
    alert_rule_test:
      - alertname: PulsefeedAlarm
        eval_time: 1m
        exp_alerts:
          - exp_labels: {experiment: e, code: stale_dot, severity: warning}
            exp_annotations: {summary: "e: stale_dot. The page says what to do."}
      - {alertname: PulsefeedAlarm, eval_time: 2m}

  - name: only a lasting breach in a reactor that is being fed alerts
    interval: 1m
    input_series:
      - {series: 'pulsefeed_reactor_dot_margin_percent{experiment="e",reactor="deep"}', values: -3x20}
      - {series: 'pulsefeed_reactor_fed_liters{experiment="e",reactor="deep"}', values: 0.0001x20}
      - {series: 'pulsefeed_reactor_dot_margin_percent{experiment="e",reactor="close"}', values: -0.5x20}
      - {series: 'pulsefeed_reactor_fed_liters{experiment="e",reactor="close"}', values: 0.0001x20}
      - {series: 'pulsefeed_reactor_dot_margin_percent{experiment="e",reactor="once"}', values: 2x9 -3x10}
      - {series: 'pulsefeed_reactor_fed_liters{experiment="e",reactor="once"}', values: 0.0001x20}
      - {series: 'pulsefeed_reactor_dot_margin_percent{experiment="e",reactor="batch"}', values: -3x20}
      - {series: 'pulsefeed_reactor_fed_liters{experiment="e",reactor="batch"}', values: 0x20}
    alert_rule_test:
      - alertname: PulsefeedDotBelowBound
        eval_time: 20m
        exp_alerts:
          - exp_labels: {experiment: e, reactor: deep, severity: critical}
            exp_annotations:
              summary: "e: the true DOT of deep is estimated more than 1 point below its bound."

  - name: the first expired pulse alerts, and old ones do not
    interval: 1m
    input_series:
      - {series: 'up{job="pulsefeed"}', values: 1x50}
      - {series: 'pulsefeed_pulses{experiment="e",state="delivered"}', values: 0+2x50}
      - {series: 'pulsefeed_pulses{experiment="e",state="failed"}', values: 2x50}
      - {series: 'pulsefeed_pulses{experiment="e",state="expired"}', values: _x20 1x30}
    alert_rule_test:
      - {alertname: PulsefeedPulsesNotGiven, eval_time: 5m}
      - alertname: PulsefeedPulsesNotGiven
        eval_time: 22m
        exp_alerts:
          - exp_labels: {experiment: e, state: expired, severity: critical}
            exp_annotations: {summary: "e: pulses have expired. Check the robot."}
      - {alertname: PulsefeedPulsesNotGiven, eval_time: 45m}
