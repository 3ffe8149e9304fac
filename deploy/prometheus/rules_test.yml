# Run with `promtool test rules`. Each case is well at minute 9, and firing at minute 17.
rule_files: [rules.yml]
evaluation_interval: 1m

tests:
  - interval: 1m
    input_series:
      - series: 'up{job="onsetd", instance="a"}'
        values: 1x9 0x9
    alert_rule_test:
      - {alertname: OnsetdDown, eval_time: 9m}
      - alertname: OnsetdDown
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, job: onsetd}
            exp_annotations: {summary: a does not answer}

  - interval: 1m
    input_series:
      - series: 'onsetd_ready{instance="a"}'
        values: 1x9 0x9
      - series: 'onsetd_mqtt_connected{instance="a"}'
        values: 1x19
    alert_rule_test:
      - {alertname: OnsetdNoData, eval_time: 9m}
      - alertname: OnsetdNoData
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: No data reaches a}

  - interval: 1m
    input_series:
      - series: 'onsetd_mqtt_connected{instance="a"}'
        values: 1x9 0x9
    alert_rule_test:
      - {alertname: OnsetdBrokerAway, eval_time: 9m}
      - alertname: OnsetdBrokerAway
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: a cannot publish}

  - interval: 1m
    input_series:
      - series: 'onsetd_alert_rule_ready{rule="r", instance="a"}'
        values: 1x9 0x9
    alert_rule_test:
      - {alertname: OnsetdAlertsCannotFire, eval_time: 9m}
      - alertname: OnsetdAlertsCannotFire
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, rule: r}
            exp_annotations: {summary: Rule r cannot fire on a; its page says why}

  - interval: 1m
    input_series:
      - series: 'onsetd_source_connected{source="s", instance="a"}'
        values: 1x4 0x1 1x2 0x9
    alert_rule_test:
      - {alertname: OnsetdSourceAway, eval_time: 9m}
      - alertname: OnsetdSourceAway
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, source: s}
            exp_annotations: {summary: a has lost s}

  - interval: 1m
    input_series:
      - series: 'onsetd_over_capacity{instance="a"}'
        values: 0x4 1 0x3 1x9
    alert_rule_test:
      - {alertname: OnsetdOverCapacity, eval_time: 9m}
      - alertname: OnsetdOverCapacity
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: a is falling behind its data}

  - interval: 1m
    input_series:
      - series: 'onsetd_queue_dropped_total{queue="outbox", instance="a"}'
        values: 0x9 5x9
    alert_rule_test:
      - {alertname: OnsetdMessagesDropped, eval_time: 9m}
      - alertname: OnsetdMessagesDropped
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, queue: outbox}
            exp_annotations: {summary: The outbox queue of a has overflowed}

  - interval: 1m
    input_series:
      - series: 'onsetd_disk_errors_total{part="archive", instance="a"}'
        values: 0x9 1+1x9
    alert_rule_test:
      - {alertname: OnsetdDiskErrors, eval_time: 9m}
      - alertname: OnsetdDiskErrors
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, part: archive}
            exp_annotations: {summary: a cannot write its archive}

  - interval: 1m
    input_series:
      - series: 'onsetd_deliveries_total{receiver="r", outcome="failed", instance="a"}'
        values: 0x9 1x9
      - series: 'onsetd_deliveries_total{receiver="r", outcome="delivered", instance="a"}'
        values: 0+1x19
    alert_rule_test:
      - {alertname: OnsetdDeliveriesFailing, eval_time: 9m}
      - alertname: OnsetdDeliveriesFailing
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, receiver: r, outcome: failed}
            exp_annotations: {summary: Messages did not reach r}

  - interval: 1m
    input_series:
      - series: 'onsetd_reloads_total{outcome="failed", instance="a"}'
        values: 0x9 1x9
    alert_rule_test:
      - {alertname: OnsetdReloadFailed, eval_time: 9m}
      - alertname: OnsetdReloadFailed
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, outcome: failed}
            exp_annotations: {summary: a could not reload its settings or inventory}

  - interval: 1m
    input_series:
      - series: 'onsetd_stations{state="ok", instance="a"}'
        values: 9x9 7x9
      - series: 'onsetd_stations{state="silent", instance="a"}'
        values: 1x9 3x9
    alert_rule_test:
      - {alertname: OnsetdStationsUnwell, eval_time: 9m}
      - alertname: OnsetdStationsUnwell
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations: {summary: Over a fifth of the stations of a are unwell}

  - interval: 1m
    input_series:
      - series: 'onsetd_station_state{station="XX.A", state="silent", instance="a"}'
        values: _x10 1x9
    alert_rule_test:
      - {alertname: OnsetdStationSilent, eval_time: 9m}
      - alertname: OnsetdStationSilent
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: info, instance: a, station: XX.A, state: silent}
            exp_annotations: {summary: XX.A is silent}

  - interval: 1m
    input_series:
      - series: 'onsetd_processing_delay_seconds_bucket{type="trigger", le="0.05", instance="a"}'
        values: 0+1x9 9x9
      - series: 'onsetd_processing_delay_seconds_bucket{type="trigger", le="1.0", instance="a"}'
        values: 0+1x19
      - series: 'onsetd_processing_delay_seconds_bucket{type="trigger", le="+Inf", instance="a"}'
        values: 0+1x19
    alert_rule_test:
      - {alertname: OnsetdTriggersSlow, eval_time: 9m}
      - alertname: OnsetdTriggersSlow
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, type: trigger}
            exp_annotations: {summary: a takes over 0.1 s to send its triggers}

  - interval: 1m
    input_series:
      - series: 'onsetd_mqtt_problems{instance="a"}'
        values: 0x9 1x9
      - series: 'onsetd_ready{instance="a"}'
        values: 1x9 0x9
      - series: 'onsetd_data_flowing{instance="a"}'
        values: 1x19
      - series: 'onsetd_mqtt_connected{instance="a"}'
        values: 1x19
    alert_rule_test:
      - {alertname: OnsetdBrokerRefuses, eval_time: 9m}
      - {alertname: OnsetdNoData, eval_time: 17m}
      - alertname: OnsetdBrokerRefuses
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations: {summary: The broker refuses something of a; its page says what}

  - interval: 1m
    input_series:
      - series: 'onsetd_info{instance="l", role="locate"}'
        values: 1x19
      - series: 'onsetd_stations{instance="l", state="silent"}'
        values: 1x19
      - series: 'onsetd_station_state{instance="l", station="XX.A", state="silent"}'
        values: 1x19
    alert_rule_test:
      - {alertname: OnsetdStationsUnwell, eval_time: 17m}
      - {alertname: OnsetdStationSilent, eval_time: 17m}

  - interval: 1m
    input_series:
      - series: 'onsetd_station_fault{instance="a", station="XX.A", kind="clock"}'
        values: 1x9
    alert_rule_test:
      - alertname: OnsetdStationFault
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: info, instance: a, station: XX.A, kind: clock}
            exp_annotations: {summary: The clock of XX.A is wrong; its page says how}
