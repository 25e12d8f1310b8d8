apiVersion: 1
providers:
  - name: bpgate
    type: file
    options: {path: /etc/grafana/dashboards}
