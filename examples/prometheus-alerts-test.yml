# promtool test rules prometheus-alerts-test.yml
rule_files: [prometheus-alerts.yml]

tests:
  - name: a daemon that stops, and one that is only restarted
    interval: 1m
    input_series:
      - {series: 'up{job="firmsun", instance="a"}', values: 1 1 0x5}
      - {series: 'up{job="firmsun", instance="b"}', values: 1 1 1 1 0 1 1}
      - {series: 'firmsun_controlling{site="c"}', values: 1 1 0x5}
    alert_rule_test:
      - {eval_time: 3m, alertname: FirmsunDown}
      - eval_time: 4m
        alertname: FirmsunDown
        exp_alerts:
          - exp_labels: {job: firmsun, instance: a, severity: critical}
            exp_annotations: {summary: a does not answer}
      - eval_time: 4m
        alertname: FirmsunNotControlling
        exp_alerts:
          - exp_labels: {site: c, severity: critical}
            exp_annotations: {summary: c is not controlling its plant}

  - name: beyond a limit for minutes, for seconds, and before a restart
    interval: 1m
    input_series:
      - {series: 'firmsun_beyond_limit_seconds_total{site="a"}', values: 0 0 0 60 120 120}
      - {series: 'firmsun_beyond_limit_seconds_total{site="b"}', values: 0 0 0 20 20 20}
      - {series: 'firmsun_beyond_limit_seconds_total{site="c"}', values: 900 900 900 0 0 0}
    alert_rule_test:
      - eval_time: 5m
        alertname: FirmsunBeyondLimit
        exp_alerts:
          - exp_labels: {site: a, severity: critical}
            exp_annotations: {summary: a was beyond a limit at its meter for over a minute of the last five}

  - name: off its commitment, by itself and by hand
    interval: 1m
    input_series:
      - {series: 'firmsun_grid_mw{site="a"}', values: 2x9}
      - {series: 'firmsun_committed_mw{site="a"}', values: 5x9}
      - {series: 'firmsun_period_error_mwh{site="a"}', values: -0.4x9}
      - {series: 'firmsun_by_hand{site="a"}', values: 0x6 1x2}
    alert_rule_test:
      - eval_time: 6m
        alertname: FirmsunNotDelivering
        exp_alerts:
          - exp_labels: {site: a, severity: warning}
            exp_annotations: {summary: a is 3.0 MW away from what it sold}
      - {eval_time: 8m, alertname: FirmsunNotDelivering}

  - name: an inverter is down at two sites, and one of them has shelved it
    interval: 1m
    input_series:
      - {series: 'firmsun_alarm{site="a", alarm="device_down/pv2", severity="critical"}', values: 1x9}
      - {series: 'firmsun_alarm{site="b", alarm="device_down/pv2", severity="warning"}', values: 1x9}
      - {series: 'firmsun_alarm_shelved{site="b", alarm="device_down/pv2"}', values: 1x9}
      - {series: 'firmsun_device_up{site="a", device="pv2"}', values: 0x9}
      - {series: 'firmsun_device_up{site="b", device="pv2"}', values: 0x9}
    alert_rule_test:
      - eval_time: 6m
        alertname: FirmsunAlarm
        exp_alerts:
          - exp_labels: {site: a, alarm: device_down/pv2, severity: critical}
            exp_annotations: {summary: a has the alarm device_down/pv2}
      - eval_time: 6m
        alertname: FirmsunDeviceOffline
        exp_alerts:
          - exp_labels: {site: a, device: pv2, severity: warning}
            exp_annotations: {summary: a gets no reading from pv2}

  - name: forgotten
    interval: 1m
    input_series:
      - {series: 'firmsun_idle{site="a"}', values: 1x250}
      - {series: 'firmsun_plan_timestamp_seconds{site="a"}', values: -82800x250} # 23 hours before the start
    alert_rule_test:
      - {eval_time: 2h, alertname: FirmsunLeftIdle}
      - {eval_time: 2h, alertname: FirmsunPlanIsOld}
      - eval_time: 4h
        alertname: FirmsunLeftIdle
        exp_alerts:
          - exp_labels: {site: a, severity: warning}
            exp_annotations: {summary: a has been idle for four hours}
      - eval_time: 4h
        alertname: FirmsunPlanIsOld
        exp_alerts:
          - exp_labels: {site: a, severity: warning}
            exp_annotations: {summary: a has made no plan for over a day}
