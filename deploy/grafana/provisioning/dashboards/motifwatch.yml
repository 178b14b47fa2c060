apiVersion: 1
providers:
  - name: motifwatch
    folder: motifwatch
    type: file
    options:
      path: /etc/grafana/dashboards
