apiVersion: 1
providers:
  - name: magwatch
    type: file
    options:
      path: /etc/grafana/dashboards
