# Alert rules; docs/monitoring.md explains them. Test them with
#
#   promtool test rules config/prometheus/alerts.test.yml
#
# critical: somebody should look now. warning: it can wait for the morning.
# An alarm that is shelved on the page silences the rule that tells of it.
# Durations are in wall time, and suit a real digester.
groups:
  - name: digester-reactors
    rules:
      - alert: DigesterSouring
        expr: |
          digester_alarm_active{alarm="ekf.souring"}
          unless on (instance, reactor, alarm) digester_alarm_shelved
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.reactor }} is about to sour"
          description: Lower the feed or the set-point, and take a VFA sample.

      - alert: DigesterSour
        expr: |
          digester_condition{verdict="sour"} == 1
          unless on (instance, reactor) digester_alarm_shelved{alarm="condition.sour"}
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.reactor }} is sour"
          description: See that it is not fed. The operator's page has the signs, and what to do.

      - alert: DigesterFailsafe
        expr: |
          digester_state{state="failsafe"} == 1
          unless on (instance, reactor) digester_alarm_shelved{alarm="failsafe"}
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.reactor }} is in failsafe"
          description: The pump is at its safe or trip value. The operator's page gives the reason.

      # The alarms left out here and in DigesterAlarm have rules of their own.
      - alert: DigesterTrip
        expr: |
          digester_alarm_active{severity="trip", alarm!~"failsafe|link|plant_heartbeat"}
          unless on (instance, reactor, alarm) digester_alarm_shelved
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.reactor }} has tripped on {{ $labels.alarm }}"
          description: Outside auto a trip does not move the pump. See the operator's page.

      - alert: DigesterPlantUnreachable
        expr: |
          digester_state{state="connecting"} == 1
          unless on (instance, reactor) (
            digester_alarm_shelved{alarm=~"link|plant_heartbeat"}
            and on (instance, reactor, alarm) digester_alarm_active
          )
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.reactor }} is out of reach"
          description: Only the PLC's watchdog looks after the pump. Check the PLC and the network.

      - alert: DigesterTwoWriters
        expr: |
          count by (reactor) (digester_mode{mode="shadow"} == 0) > 1
          unless on (reactor) digester_alarm_shelved{alarm="second_writer"}
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $value }} services write the pump of {{ $labels.reactor }}"
          description: Put all but one in shadow, or give different reactors different names.

      - alert: DigesterAlarm
        expr: |
          digester_alarm_active{severity="warning", alarm!~"ekf.souring|condition.sour|disk|overrun|certificate"}
          unless on (instance, reactor, alarm) digester_alarm_shelved
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.reactor }} has the alarm {{ $labels.alarm }}"
          description: The operator's page gives its message.

      # Means, because noise would restart the wait each time that it crossed the line.
      - alert: DigesterMarginLow
        expr: avg_over_time(digester_estimate{observer="ekf", estimate="margin"}[1h]) < 0.1
        for: 6h
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.reactor }} has a margin to souring of {{ $value | humanizePercentage }}"
          description: A small upset would sour it. Consider a lower set-point.

      - alert: DigesterOffSetpoint
        expr: |
          abs(avg_over_time(digester_signal[1h]) - digester_setpoint) > 0.2 * digester_setpoint
          and on (instance, reactor) digester_mode{mode="auto"} == 1
        for: 1d
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.reactor }} has kept {{ $labels.signal }} off its set-point for a day"
          description: Check that the set-point is within reach, then the sensor and the tuning.

      - alert: DigesterLeftStopped
        expr: digester_mode{mode="stop"} == 1
        for: 1d
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.reactor }} has been in stop for a day"
          description: If that is intended, silence this alert.

      # A reactor whose service is down is left to DigesterServiceDown.
      - alert: DigesterReactorGone
        expr: |
          group by (reactor) (present_over_time(digester_reactor_info[1d]))
          unless on (reactor) digester_reactor_info
          unless on (reactor) (
            present_over_time(digester_reactor_info[1d]) and on (job, instance) up == 0
          )
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "No service runs {{ $labels.reactor }} any more"
          description: It has left its config, or its service has left the scrape targets.

  - name: digester-services
    rules:
      - alert: DigesterServiceDown
        expr: up{job="digester"} == 0 or absent(up{job="digester"})
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: '{{ or $labels.instance "The service" }} cannot be scraped'
          description: It is down or refuses the token. Prometheus' list of targets tells which.

      - alert: DigesterLoopStalled
        expr: digester_loop_stalled == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The scan loop of {{ $labels.reactor }} has stalled"
          description: Its values are old, and its heartbeat stands still. Restart the service.

      - alert: DigesterRestarting
        expr: changes(process_start_time_seconds{job="digester"}[30m]) >= 3
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has restarted {{ $value }} times in half an hour"
          description: Its log gives the cause.

      - alert: DigesterStoreFailing
        expr: |
          digester_store_healthy == 0
          unless on (instance) digester_alarm_shelved{alarm="disk"}
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The disk of {{ $labels.instance }} is full or failing"
          description: Control goes on, but history and changes may not be stored.

      - alert: DigesterScansSkipped
        expr: |
          sum by (job, instance) (rate(digester_scan_overruns_total[10m]))
          / sum by (job, instance) (
            rate(digester_scan_overruns_total[10m]) + rate(digester_scans_total[10m])
          ) > 0.05
          unless on (instance) digester_alarm_shelved{alarm="overrun"}
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} skips {{ $value | humanizePercentage }} of its scans"
          description: Lengthen the scan time, or spread the reactors over more services.

      # While a PLC's heartbeat stands still, the service itself tries new links.
      - alert: DigesterLinkFlapping
        expr: |
          increase(digester_link_sessions_total[15m]) > 5
          unless on (instance, server) (
            digester_reactor_info and on (instance, reactor) (
              digester_alarm_shelved{alarm="link"}
              or present_over_time(digester_alarm_active{alarm="plant_heartbeat"}[15m])
            )
          )
        labels: { severity: warning }
        annotations:
          summary: "The link to {{ $labels.server }} keeps dropping"
          description: Check the network, and the PLC's limit on sessions.

      - alert: DigesterCertificateExpiring
        expr: |
          digester_opcua_certificate_expiry_timestamp_seconds - time() < 30 * 86400
          unless on (instance) digester_alarm_shelved{alarm="certificate"}
        labels: { severity: warning }
        annotations:
          summary: "The {{ $labels.owner }} certificate for {{ $labels.server }} needs renewing"
          description: It ends within 30 days, or has ended.

      - alert: DigesterWebhookFailing
        expr: increase(digester_webhook_failures_total[1h]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} could not post an alarm to its webhook"
          description: Look through its alarms, and check the webhook's receiver.
