# Each rule is shown to fire, and to keep quiet just before and on its near misses.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: souring calls at once, and once
    interval: 1m
    input_series:
      - series: digester_alarm_active{reactor="a", alarm="ekf.souring", severity="warning"}
        values: _x5 1x20 stale
    alert_rule_test:
      - { alertname: DigesterSouring, eval_time: 4m }
      - alertname: DigesterSouring
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: critical, reactor: a, alarm: ekf.souring }
            exp_annotations:
              summary: a is about to sour
              description: Lower the feed or the set-point, and take a VFA sample.
      - { alertname: DigesterAlarm, eval_time: 20m }
      - { alertname: DigesterSouring, eval_time: 26m }

  - name: a sour digester calls at once, and once
    interval: 1m
    input_series:
      - series: digester_condition{reactor="a", verdict="sour"}
        values: 0x4 1x20 0
      - series: digester_alarm_active{reactor="a", alarm="condition.sour", severity="warning"}
        values: _x5 1x20 stale
      - series: digester_condition{reactor="b", verdict="strained"}
        values: 1x30
    alert_rule_test:
      - { alertname: DigesterSour, eval_time: 4m }
      - alertname: DigesterSour
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: critical, reactor: a, verdict: sour }
            exp_annotations:
              summary: a is sour
              description: See that it is not fed. The operator's page has the signs, and what to do.
      - { alertname: DigesterAlarm, eval_time: 20m }
      - { alertname: DigesterSour, eval_time: 26m }

  - name: failsafe, but not a brief one
    interval: 1m
    input_series:
      - series: digester_state{reactor="a", state="failsafe"}
        values: 0 1 0 1 1
      - series: digester_state{reactor="b", state="hold"}
        values: 1x4
    alert_rule_test:
      - { alertname: DigesterFailsafe, eval_time: 1m }
      - { alertname: DigesterFailsafe, eval_time: 3m }
      - alertname: DigesterFailsafe
        eval_time: 4m
        exp_alerts:
          - exp_labels: { severity: critical, reactor: a, state: failsafe }
            exp_annotations:
              summary: a is in failsafe
              description: The pump is at its safe or trip value. The operator's page gives the reason.

  - name: alarms that have no rule of their own
    interval: 1m
    input_series:
      - series: digester_alarm_active{reactor="a", alarm="level.ph", severity="trip"}
        values: 1x10
      - series: digester_alarm_active{reactor="a", alarm="failsafe", severity="trip"}
        values: 1x10
      - series: digester_alarm_active{reactor="a", alarm="link", severity="trip"}
        values: 1x10
      - series: digester_alarm_active{reactor="a", alarm="plant_heartbeat", severity="trip"}
        values: 1x10
      - series: digester_alarm_active{reactor="a", alarm="signal.vfa", severity="warning"}
        values: 1x10
      - series: digester_alarm_active{reactor="a", alarm="disk", severity="warning"}
        values: 1x10
      - series: digester_alarm_active{reactor="a", alarm="overrun", severity="warning"}
        values: 1x10
      - series: digester_alarm_active{reactor="a", alarm="certificate", severity="warning"}
        values: 1x10
    alert_rule_test:
      - { alertname: DigesterTrip, eval_time: 0m }
      - alertname: DigesterTrip
        eval_time: 1m
        exp_alerts:
          - exp_labels: { severity: critical, reactor: a, alarm: level.ph }
            exp_annotations:
              summary: a has tripped on level.ph
              description: Outside auto a trip does not move the pump. See the operator's page.
      - { alertname: DigesterAlarm, eval_time: 9m }
      - alertname: DigesterAlarm
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning, reactor: a, alarm: signal.vfa }
            exp_annotations:
              summary: a has the alarm signal.vfa
              description: The operator's page gives its message.

  - name: a lost plant, but not a PLC's restart
    interval: 1m
    input_series:
      - series: digester_state{reactor="a", state="connecting"}
        values: 1 1 0 1 1 1
    alert_rule_test:
      - { alertname: DigesterPlantUnreachable, eval_time: 1m }
      - { alertname: DigesterPlantUnreachable, eval_time: 4m }
      - alertname: DigesterPlantUnreachable
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: critical, reactor: a, state: connecting }
            exp_annotations:
              summary: a is out of reach
              description: Only the PLC's watchdog looks after the pump. Check the PLC and the network.

  - name: a second service may watch, but not write
    interval: 1m
    input_series:
      - series: digester_mode{instance="old", reactor="a", mode="shadow"}
        values: 0x10
      - series: digester_mode{instance="new", reactor="a", mode="shadow"}
        values: 1x4 0x5
      - series: digester_mode{instance="new", reactor="b", mode="shadow"}
        values: 0x10
    alert_rule_test:
      - { alertname: DigesterTwoWriters, eval_time: 5m }
      - alertname: DigesterTwoWriters
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: critical, reactor: a }
            exp_annotations:
              summary: 2 services write the pump of a
              description: Put all but one in shadow, or give different reactors different names.

  - name: a thin margin, through a spike
    interval: 1m
    input_series:
      - series: digester_estimate{reactor="a", observer="ekf", estimate="margin"}
        values: 0.08x99 0.3 0.08x300
      - series: digester_estimate{reactor="b", observer="ekf", estimate="margin"}
        values: 0.12x400
      - series: digester_estimate{reactor="b", observer="ekf", estimate="x2"}
        values: 0.05x400
    alert_rule_test:
      - { alertname: DigesterMarginLow, eval_time: 5h59m }
      - alertname: DigesterMarginLow
        eval_time: 6h
        exp_alerts:
          - exp_labels: { severity: warning, reactor: a, observer: ekf, estimate: margin }
            exp_annotations:
              summary: a has a margin to souring of 8%
              description: A small upset would sour it. Consider a lower set-point.

  - name: off the set-point, in auto only
    interval: 1m
    input_series:
      - series: digester_signal{reactor="low", signal="vfa"}
        values: 7x1440
      - series: digester_setpoint{reactor="low", signal="vfa"}
        values: 10x1440
      - series: digester_mode{reactor="low", mode="auto"}
        values: 1x1440
      - series: digester_signal{reactor="near", signal="vfa"}
        values: 11.5x1440
      - series: digester_setpoint{reactor="near", signal="vfa"}
        values: 10x1440
      - series: digester_mode{reactor="near", mode="auto"}
        values: 1x1440
      - series: digester_signal{reactor="manual", signal="vfa"}
        values: 20x1440
      - series: digester_setpoint{reactor="manual", signal="vfa"}
        values: 10x1440
      - series: digester_mode{reactor="manual", mode="auto"}
        values: 0x1440
      - series: digester_signal{reactor="near", signal="methane"}
        values: 80x1440
    alert_rule_test:
      - { alertname: DigesterOffSetpoint, eval_time: 23h59m }
      - alertname: DigesterOffSetpoint
        eval_time: 1d
        exp_alerts:
          - exp_labels: { severity: warning, reactor: low, signal: vfa }
            exp_annotations:
              summary: low has kept vfa off its set-point for a day
              description: Check that the set-point is within reach, then the sensor and the tuning.

  - name: a forgotten stop
    interval: 1m
    input_series:
      - series: digester_mode{reactor="a", mode="stop"}
        values: 1x1440
      - series: digester_mode{reactor="b", mode="stop"}
        values: 1x600 0x840
    alert_rule_test:
      - { alertname: DigesterLeftStopped, eval_time: 23h59m }
      - alertname: DigesterLeftStopped
        eval_time: 1d
        exp_alerts:
          - exp_labels: { severity: warning, reactor: a, mode: stop }
            exp_annotations:
              summary: a has been in stop for a day
              description: If that is intended, silence this alert.

  - name: a reactor that is dropped, but not one that has moved or whose service is down
    interval: 1m
    input_series:
      - series: digester_reactor_info{job="digester", instance="east", reactor="dropped"}
        values: 1x4 stale
      - series: digester_reactor_info{job="digester", instance="east", reactor="moved"}
        values: 1x4 stale
      - series: digester_reactor_info{job="digester", instance="west", reactor="moved"}
        values: _x8 1x20
      - series: digester_reactor_info{job="digester", instance="north", reactor="down"}
        values: 1x4 stale
      - series: up{job="digester", instance="east"}
        values: 1x20
      - series: up{job="digester", instance="west"}
        values: 1x20
      - series: up{job="digester", instance="north"}
        values: 1x4 0x20
    alert_rule_test:
      - { alertname: DigesterReactorGone, eval_time: 14m }
      - alertname: DigesterReactorGone
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, reactor: dropped }
            exp_annotations:
              summary: No service runs dropped any more
              description: It has left its config, or its service has left the scrape targets.

  - name: a service that is down, and then no target at all
    interval: 1m
    input_series:
      - series: up{job="digester", instance="east"}
        values: 1 0 0 0 stale
      - series: up{job="node", instance="east"}
        values: 0x10
    alert_rule_test:
      - { alertname: DigesterServiceDown, eval_time: 2m }
      - alertname: DigesterServiceDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, job: digester, instance: east }
            exp_annotations:
              summary: east cannot be scraped
              description: It is down or refuses the token. Prometheus' list of targets tells which.
      - alertname: DigesterServiceDown
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: critical, job: digester }
            exp_annotations:
              summary: The service cannot be scraped
              description: It is down or refuses the token. Prometheus' list of targets tells which.

  - name: a stalled loop
    interval: 1m
    input_series:
      - series: digester_loop_stalled{reactor="a"}
        values: 0 0 1 1
    alert_rule_test:
      - { alertname: DigesterLoopStalled, eval_time: 2m }
      - alertname: DigesterLoopStalled
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, reactor: a }
            exp_annotations:
              summary: The scan loop of a has stalled
              description: Its values are old, and its heartbeat stands still. Restart the service.

  - name: three restarts, but not two
    interval: 1m
    input_series:
      - series: process_start_time_seconds{job="digester", instance="east"}
        values: 0x4 300x4 600x4 900x40
      - series: process_start_time_seconds{job="node", instance="east"}
        values: 0+60x20
    alert_rule_test:
      - { alertname: DigesterRestarting, eval_time: 14m }
      - alertname: DigesterRestarting
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, job: digester, instance: east }
            exp_annotations:
              summary: east has restarted 3 times in half an hour
              description: Its log gives the cause.
      - { alertname: DigesterRestarting, eval_time: 40m }

  - name: a full disk
    interval: 1m
    input_series:
      - series: digester_store_healthy{instance="east"}
        values: 1x9 0x9
    alert_rule_test:
      - { alertname: DigesterStoreFailing, eval_time: 14m }
      - alertname: DigesterStoreFailing
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, instance: east }
            exp_annotations:
              summary: The disk of east is full or failing
              description: Control goes on, but history and changes may not be stored.

  - name: 6 scans in 60 skipped, but not 2, nor a plant that is out of reach
    interval: 1m
    input_series:
      - series: digester_scan_overruns_total{instance="east", reactor="east-1"}
        values: 0+6x20
      - series: digester_scans_total{instance="east", reactor="east-1"}
        values: 0+54x20
      - series: digester_scan_overruns_total{instance="west", reactor="west-1"}
        values: 0+2x20
      - series: digester_scans_total{instance="west", reactor="west-1"}
        values: 0+58x20
      - series: digester_scan_overruns_total{instance="north", reactor="north-1"}
        values: 0x20
      - series: digester_scans_total{instance="north", reactor="north-1"}
        values: 0x20
    alert_rule_test:
      - { alertname: DigesterScansSkipped, eval_time: 10m }
      - alertname: DigesterScansSkipped
        eval_time: 15m
        exp_alerts:
          - exp_labels: { severity: warning, instance: east }
            exp_annotations:
              summary: east skips 10% of its scans
              description: Lengthen the scan time, or spread the reactors over more services.

  - name: a session a minute, but not one reconnection, nor a restart
    interval: 1m
    input_series:
      - series: digester_link_sessions_total{server="plc1"}
        values: 1x19 2+1x20
      - series: digester_link_sessions_total{server="plc2"}
        values: 40x19 41x4 1x20
    alert_rule_test:
      - { alertname: DigesterLinkFlapping, eval_time: 22m }
      - alertname: DigesterLinkFlapping
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, server: plc1 }
            exp_annotations:
              summary: The link to plc1 keeps dropping
              description: Check the network, and the PLC's limit on sessions.

  - name: a certificate with 30 days and 10 minutes to go
    interval: 1m
    input_series:
      - series: digester_opcua_certificate_expiry_timestamp_seconds{server="plc1", owner="client"}
        values: 2592600x20
    alert_rule_test:
      - { alertname: DigesterCertificateExpiring, eval_time: 9m }
      - alertname: DigesterCertificateExpiring
        eval_time: 11m
        exp_alerts:
          - exp_labels: { severity: warning, server: plc1, owner: client }
            exp_annotations:
              summary: The client certificate for plc1 needs renewing
              description: It ends within 30 days, or has ended.

  - name: one lost alarm, for an hour
    interval: 1m
    input_series:
      - series: digester_webhook_failures_total{instance="east"}
        values: 0x9 1x70
    alert_rule_test:
      - { alertname: DigesterWebhookFailing, eval_time: 9m }
      - alertname: DigesterWebhookFailing
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning, instance: east }
            exp_annotations:
              summary: east could not post an alarm to its webhook
              description: Look through its alarms, and check the webhook's receiver.
      - { alertname: DigesterWebhookFailing, eval_time: 75m }

  - name: what is shelved calls nobody, until its time is over
    interval: 1m
    input_series:
      - series: digester_alarm_active{instance="east", reactor="a", alarm="ekf.souring", severity="warning"}
        values: 1x30
      - series: digester_alarm_active{instance="east", reactor="a", alarm="guard", severity="warning"}
        values: 1x30
      - series: digester_alarm_active{instance="east", reactor="a", alarm="law", severity="trip"}
        values: 1x30
      - series: digester_alarm_active{instance="east", reactor="a", alarm="link", severity="trip"}
        values: 1x30
      - series: digester_condition{instance="east", reactor="a", verdict="sour"}
        values: 1x30
      - series: digester_state{instance="east", reactor="a", state="failsafe"}
        values: 1x30
      - series: digester_state{instance="east", reactor="a", state="connecting"}
        values: 1x30
      - series: digester_reactor_info{instance="east", reactor="a", server="plc"}
        values: 1x30
      - series: digester_mode{instance="east", reactor="a", mode="shadow"}
        values: 0x30
      - series: digester_mode{instance="west", reactor="a", mode="shadow"}
        values: 0x30
      - series: digester_store_healthy{instance="east"}
        values: 0x30
      - series: digester_scan_overruns_total{instance="east", reactor="a"}
        values: 0+1x30
      - series: digester_scans_total{instance="east", reactor="a"}
        values: 0+1x30
      - series: digester_link_sessions_total{instance="east", server="plc"}
        values: 0+1x30
      - series: digester_opcua_certificate_expiry_timestamp_seconds{instance="east", server="plc"}
        values: 1x30
      - series: digester_alarm_shelved{instance="east", reactor="a", alarm="ekf.souring"}
        values: 1x15 stale
      - series: digester_alarm_shelved{instance="east", reactor="a", alarm="guard"}
        values: 1x15 stale
      - series: digester_alarm_shelved{instance="east", reactor="a", alarm="law"}
        values: 1x15 stale
      - series: digester_alarm_shelved{instance="east", reactor="a", alarm="link"}
        values: 1x15 stale
      - series: digester_alarm_shelved{instance="east", reactor="a", alarm="condition.sour"}
        values: 1x15 stale
      - series: digester_alarm_shelved{instance="east", reactor="a", alarm="failsafe"}
        values: 1x15 stale
      - series: digester_alarm_shelved{instance="east", reactor="a", alarm="second_writer"}
        values: 1x15 stale
      - series: digester_alarm_shelved{instance="east", reactor="a", alarm="disk"}
        values: 1x15 stale
      - series: digester_alarm_shelved{instance="east", reactor="a", alarm="overrun"}
        values: 1x15 stale
      - series: digester_alarm_shelved{instance="east", reactor="a", alarm="certificate"}
        values: 1x15 stale
      - series: digester_alarm_active{instance="east", reactor="b", alarm="guard", severity="warning"}
        values: 1x30
    promql_expr_test:
      - expr: count by (alertname, reactor) (ALERTS{alertname!="DigesterServiceDown"})
        eval_time: 15m
        exp_samples:
          - { labels: '{alertname="DigesterAlarm", reactor="b"}', value: 1 }
      - expr: count(ALERTS{alertstate="firing", alertname!="DigesterServiceDown"})
        eval_time: 30m
        exp_samples:
          - { labels: "{}", value: 12 }
    alert_rule_test: []

  - name: a shelved link does not silence a PLC in STOP, whose new links are no flapping
    interval: 1m
    input_series:
      - series: digester_alarm_shelved{instance="east", reactor="a", alarm="link"}
        values: 1x5 stale
      - series: digester_alarm_active{instance="east", reactor="a", alarm="plant_heartbeat", severity="trip"}
        values: 1x30
      - series: digester_state{instance="east", reactor="a", state="connecting"}
        values: 1x30
      - series: digester_reactor_info{instance="east", reactor="a", server="plc"}
        values: 1x30
      - series: digester_link_sessions_total{instance="east", server="plc"}
        values: 0+1x30
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing", reactor="a"})
        eval_time: 4m
        exp_samples:
          - { labels: '{alertname="DigesterPlantUnreachable"}', value: 1 }
    alert_rule_test:
      - { alertname: DigesterLinkFlapping, eval_time: 30m }
