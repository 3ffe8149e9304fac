groups:
  - name: onsetd
    rules:
      - alert: OnsetdDown
        expr: up{job="onsetd"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer"

      - alert: OnsetdNoData
        expr: onsetd_ready == 0 and onsetd_mqtt_connected == 1 unless onsetd_data_flowing == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No data reaches {{ $labels.instance }}"

      - alert: OnsetdAlertsCannotFire
        expr: onsetd_alert_rule_ready == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "Rule {{ $labels.rule }} cannot fire on {{ $labels.instance }}; its page says why"

      - alert: OnsetdBrokerAway
        expr: onsetd_mqtt_connected == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot publish"

      - alert: OnsetdBrokerRefuses
        expr: onsetd_mqtt_problems > 0 and onsetd_mqtt_connected == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The broker refuses something of {{ $labels.instance }}; its page says what"

      - alert: OnsetdSourceAway
        expr: onsetd_source_connected == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has lost {{ $labels.source }}"

      - alert: OnsetdOverCapacity
        expr: onsetd_over_capacity == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is falling behind its data"

      - alert: OnsetdMessagesDropped
        expr: increase(onsetd_queue_dropped_total[10m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "The {{ $labels.queue }} queue of {{ $labels.instance }} has overflowed"

      - alert: OnsetdDiskErrors
        expr: increase(onsetd_disk_errors_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot write its {{ $labels.part }}"

      - alert: OnsetdDeliveriesFailing
        expr: increase(onsetd_deliveries_total{outcome=~"failed|dropped"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Messages did not reach {{ $labels.receiver }}"

      - alert: OnsetdReloadFailed
        expr: increase(onsetd_reloads_total{outcome="failed"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} could not reload its settings or inventory"

      # A locator repeats its pickers' stations.
      - alert: OnsetdStationsUnwell
        expr: >-
          sum without (state) (onsetd_stations{state!~"ok|warming-up|maintenance"})
          > 0.2 * sum without (state) (onsetd_stations)
          unless on (instance) onsetd_info{role="locate"}
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Over a fifth of the stations of {{ $labels.instance }} are unwell"

      - alert: OnsetdStationSilent
        expr: >-
          onsetd_station_state{state=~"silent|flat|bad-clock"} == 1
          unless on (instance) onsetd_info{role="locate"}
        for: 5m
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.station }} is {{ $labels.state }}"

      - alert: OnsetdStationFault
        expr: onsetd_station_fault == 1 unless on (instance) onsetd_info{role="locate"}
        labels: {severity: info}
        annotations:
          summary: "The {{ $labels.kind }} of {{ $labels.station }} is wrong; its page says how"

      - alert: OnsetdTriggersSlow
        expr: >-
          histogram_quantile(0.9, rate(onsetd_processing_delay_seconds_bucket{type="trigger"}[5m]))
          > 0.1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} takes over 0.1 s to send its triggers"
