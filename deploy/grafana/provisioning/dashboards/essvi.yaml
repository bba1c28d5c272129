apiVersion: 1
providers:
  - name: essvi
    type: file
    options: {path: /etc/grafana/dashboards}
