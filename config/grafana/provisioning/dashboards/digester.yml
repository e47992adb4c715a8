apiVersion: 1
providers:
  - name: digester-control
    type: file
    options:
      path: /etc/grafana/dashboards
