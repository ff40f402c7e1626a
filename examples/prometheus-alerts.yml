# Alert rules for firmsun. The thresholds suit a plant of about 10 MW.
# After a change: promtool test rules prometheus-alerts-test.yml
groups:
  - name: firmsun
    rules:
      - alert: FirmsunDown
        expr: up{job="firmsun"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer"

      - alert: FirmsunNotControlling
        expr: firmsun_controlling == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }} is not controlling its plant"

      - alert: FirmsunBeyondLimit
        expr: increase(firmsun_beyond_limit_seconds_total[5m]) > 60
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.site }} was beyond a limit at its meter for over a minute of the last five"

      - alert: FirmsunNotDelivering
        expr: >
          abs(firmsun_grid_mw - firmsun_committed_mw) > 0.5 and abs(firmsun_period_error_mwh) > 0.1
          unless (firmsun_by_hand == 1 or firmsun_dry_run == 1)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.site }} is {{ printf "%.1f" $value }} MW away from what it sold'

      # It has the alarm's own severity, which the site file can set.
      - alert: FirmsunAlarm
        expr: firmsun_alarm == 1 unless on (site, alarm) firmsun_alarm_shelved
        for: 1m
        annotations:
          summary: "{{ $labels.site }} has the alarm {{ $labels.alarm }}"

      - alert: FirmsunDeviceOffline
        expr: >
          firmsun_device_up == 0
          unless on (site, device) label_replace(firmsun_alarm_shelved, "device", "$1", "alarm", "[^/]+/(.+)")
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} gets no reading from {{ $labels.device }}"

      - alert: FirmsunPlanIsOld
        expr: time() - firmsun_plan_timestamp_seconds > 26 * 3600
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} has made no plan for over a day"

      - alert: FirmsunLeftIdle
        expr: firmsun_idle == 1
        for: 4h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.site }} has been idle for four hours"
