# A `critical` alert means that reactors are going unfed or short of oxygen now.
groups:
  - name: pulsefeed-service
    rules:
      - alert: PulsefeedDown
        expr: up{job="pulsefeed"} == 0 or absent(up{job="pulsefeed"})
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: pulsefeed does not answer, or refuses the viewer token.
      - alert: PulsefeedDatabaseDown
        expr: pulsefeed_database_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: pulsefeed cannot reach PostgreSQL, so it plans no pulses.
      - alert: PulsefeedSchedulerDown
        expr: pulsefeed_scheduler_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The scheduler is not running, so no cycle fires. Restart the service.
      - alert: PulsefeedCycleOverdue
        expr: pulsefeed_cycle_overdue_seconds > 60
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.experiment }}: a cycle is overdue. Read the service's log."
      - alert: PulsefeedCycleErrors
        expr: increase(pulsefeed_cycle_errors_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: A cycle ended in an error. Read the service's log.
      - alert: PulsefeedCyclesSlow
        expr: >-
          rate(pulsefeed_cycle_duration_seconds_sum[1h])
          / rate(pulsefeed_cycle_duration_seconds_count[1h]) > 60
        labels: {severity: warning}
        annotations:
          summary: Cycles take over a minute, half of the default offset_s.

  - name: pulsefeed-reactors
    rules:
      - alert: PulsefeedAlarm
        expr: pulsefeed_alarms > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.experiment }}: {{ $labels.code }}. The page says what to do."
      - alert: PulsefeedDotBelowBound
        expr: pulsefeed_reactor_dot_margin_percent < -1 and pulsefeed_reactor_fed_liters > 0
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: >-
            {{ $labels.experiment }}: the true DOT of {{ $labels.reactor }} is estimated
            more than 1 point below its bound.
      - alert: PulsefeedPulsesNotGiven
        # A series that is born inside the window has no earlier value, hence the `or`.
        expr: >-
          pulsefeed_pulses{state=~"expired|failed"}
          > (pulsefeed_pulses offset 15m or 0 * pulsefeed_pulses and on (instance) up offset 15m == 1)
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.experiment }}: pulses have {{ $labels.state }}. Check the robot."
