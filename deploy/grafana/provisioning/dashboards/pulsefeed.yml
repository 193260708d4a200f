apiVersion: 1
providers:
  - name: pulsefeed
    folder: pulsefeed
    type: file
    options:
      path: /etc/grafana/dashboards
