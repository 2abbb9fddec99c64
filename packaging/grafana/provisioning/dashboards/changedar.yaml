apiVersion: 1
providers:
  - name: changedar
    orgId: 1
    folder: changedar
    type: file
    allowUiUpdates: true
    options:
      path: /etc/grafana/dashboards
