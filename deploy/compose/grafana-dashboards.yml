apiVersion: 1
providers:
  - name: wearline
    type: file
    options:
      path: /etc/grafana/dashboards
