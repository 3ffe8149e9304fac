apiVersion: 1
providers:
  - name: onsetd
    type: file
    options:
      path: /etc/grafana/dashboards
