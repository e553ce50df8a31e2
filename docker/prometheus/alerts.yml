# docs/operations.md says what to do about each alert.
groups:
  - name: magwatch
    rules:
      - alert: MagwatchServiceDown
        expr: up{job="magwatch"} == 0 or absent(up{job="magwatch"})
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: The service does not answer, so nothing may be watched.

      - alert: MagwatchSensorStale
        expr: magwatch_sensor_state{state="stale"} == 1
        for: 30s
        labels:
          severity: critical
        annotations:
          summary: Sensor {{ $labels.sensor }} delivers no usable samples.

      # Catches a sensor that flits between warming, degraded and stale too.
      - alert: MagwatchSensorNotWatching
        expr: magwatch_sensor_state{state="watching"} == 0
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: Sensor {{ $labels.sensor }} has not watched fully for half an hour.

      - alert: MagwatchThresholdRaised
        expr: magwatch_threshold / magwatch_threshold_floor > 2
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: Noise holds the threshold of {{ $labels.sensor }} at over twice its floor.

      # The first term spares a backlog that fills and drains again.
      - alert: MagwatchBacklogGrowing
        expr: min_over_time(magwatch_alarm_backlog[5m]) > 0 and delta(magwatch_alarm_backlog[1h]) > 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: Alarms are waiting in the journal and not reaching the broker.

      - alert: MagwatchBrokerDown
        expr: magwatch_broker_connected == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: The service has no connection to its broker.

      - alert: MagwatchSamplesShed
        expr: increase(magwatch_shed_samples_total[5m]) > 0
        labels:
          severity: warning
        annotations:
          summary: The computer cannot keep up with {{ $labels.sensor }} and drops samples.

      - alert: MagwatchStorageFault
        expr: magwatch_storage_ok == 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: The service cannot store its {{ $labels.part }}.
