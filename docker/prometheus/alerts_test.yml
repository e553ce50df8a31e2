# promtool test rules docker/prometheus/alerts_test.yml
# Each rule stays quiet through a passing fault, and fires on a lasting one.
rule_files:
  - alerts.yml
evaluation_interval: 30s

tests:
  - name: service down
    interval: 30s
    input_series:
      - series: up{job="magwatch"}
        values: 1 0 1 1 0x10
    alert_rule_test:
      - { alertname: MagwatchServiceDown, eval_time: 30s }
      - alertname: MagwatchServiceDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, job: magwatch }
            exp_annotations:
              summary: The service does not answer, so nothing may be watched.

  - name: service never scraped
    interval: 30s
    input_series:
      - series: up{job="other"}
        values: 1x10
    alert_rule_test:
      - alertname: MagwatchServiceDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical, job: magwatch }
            exp_annotations:
              summary: The service does not answer, so nothing may be watched.

  - name: one sensor of two goes stale
    interval: 30s
    input_series:
      - series: magwatch_sensor_state{sensor="tail", state="stale"}
        values: 0 1 0 1x10
      - series: magwatch_sensor_state{sensor="wing", state="stale"}
        values: 0x13
      - series: magwatch_sensor_state{sensor="wing", state="watching"}
        values: 1x13
    alert_rule_test:
      - { alertname: MagwatchSensorStale, eval_time: 30s }
      - alertname: MagwatchSensorStale
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical, sensor: tail, state: stale }
            exp_annotations:
              summary: Sensor tail delivers no usable samples.

  - name: a warm-up passes, a lasting fault does not
    interval: 1m
    input_series:
      - series: magwatch_sensor_state{sensor="tail", state="watching"}
        values: 0x20 1x9 0x40
    alert_rule_test:
      - { alertname: MagwatchSensorNotWatching, eval_time: 20m }
      - alertname: MagwatchSensorNotWatching
        eval_time: 65m
        exp_alerts:
          - exp_labels: { severity: warning, sensor: tail, state: watching }
            exp_annotations:
              summary: Sensor tail has not watched fully for half an hour.

  - name: the threshold rises a little, then far
    interval: 1m
    input_series:
      - series: magwatch_threshold{sensor="tail"}
        values: 45x20 70x20
      - series: magwatch_threshold_floor{sensor="tail"}
        values: 25x41
    alert_rule_test:
      - { alertname: MagwatchThresholdRaised, eval_time: 30m }
      - alertname: MagwatchThresholdRaised
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: warning, sensor: tail }
            exp_annotations:
              summary: Noise holds the threshold of tail at over twice its floor.

  - name: the backlog fills and drains, then only fills
    interval: 1m
    input_series:
      - series: magwatch_alarm_backlog
        values: 0 2 4 0 2 4 0 2 4 0 2 4 0 2 4 0 2+1x15 0x5
    alert_rule_test:
      - { alertname: MagwatchBacklogGrowing, eval_time: 14m }
      - alertname: MagwatchBacklogGrowing
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: Alarms are waiting in the journal and not reaching the broker.
      - { alertname: MagwatchBacklogGrowing, eval_time: 33m }

  - name: the broker restarts, then stays away
    interval: 1m
    input_series:
      - series: magwatch_broker_connected
        values: 1 0 1 0x5
    alert_rule_test:
      - { alertname: MagwatchBrokerDown, eval_time: 1m30s }
      - alertname: MagwatchBrokerDown
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: The service has no connection to its broker.

  - name: samples are shed once
    interval: 1m
    input_series:
      - series: magwatch_shed_samples_total{sensor="tail"}
        values: 0x4 500x15
    alert_rule_test:
      - alertname: MagwatchSamplesShed
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, sensor: tail }
            exp_annotations:
              summary: The computer cannot keep up with tail and drops samples.
      - { alertname: MagwatchSamplesShed, eval_time: 15m }

  - name: one part of the storage fails
    interval: 1m
    input_series:
      - series: magwatch_storage_ok{part="journal"}
        values: 1x10
      - series: magwatch_storage_ok{part="recordings"}
        values: 1 1 0x8
    alert_rule_test:
      - { alertname: MagwatchStorageFault, eval_time: 2m }
      - alertname: MagwatchStorageFault
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: warning, part: recordings }
            exp_annotations:
              summary: The service cannot store its recordings.
