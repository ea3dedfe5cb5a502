apiVersion: 1
providers:
  - name: mesh
    type: file
    options:
      path: /etc/grafana/provisioning/dashboards
