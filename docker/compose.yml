# One platform: the service, its broker, and the monitoring. Every port is published on the
# host's loopback only, since none of them asks for a login.
name: magwatch

x-unattended: &unattended
  restart: unless-stopped
  logging:
    driver: local # rotates, where the default would fill the disk

services:
  magwatch:
    <<: *unattended
    build: ..
    depends_on: [mosquitto]
    ports: ["127.0.0.1:9464:9464"]
    volumes:
      - ./magwatch.toml:/etc/magwatch/magwatch.toml:ro
      - magwatch:/var/lib/magwatch
    # For an instrument on a serial port:
    # devices: ["/dev/ttyUSB0"]
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 30s

  mosquitto:
    <<: *unattended
    image: eclipse-mosquitto:2.0.20
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./mosquitto/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - mosquitto:/mosquitto/data

  prometheus:
    <<: *unattended
    image: prom/prometheus:v2.53.3
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.size=1GB
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  grafana:
    <<: *unattended
    image: grafana/grafana:11.4.0
    depends_on: [prometheus]
    ports: ["127.0.0.1:3000:3000"]
    environment:
      # Anyone may look and nobody may edit, so there is no password to leave at its default.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/magwatch.json
    volumes:
      - ./grafana/datasource.yml:/etc/grafana/provisioning/datasources/magwatch.yml:ro
      - ./grafana/dashboards.yml:/etc/grafana/provisioning/dashboards/magwatch.yml:ro
      - ./grafana/magwatch.json:/etc/grafana/dashboards/magwatch.json:ro

volumes:
  magwatch:
  mosquitto:
  prometheus:
