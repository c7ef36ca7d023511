# For /etc/grafana/provisioning/dashboards/.
apiVersion: 1
providers:
  - name: sounderd
    folder: sounderd
    type: file
    options:
      path: /opt/sounderd/monitoring/grafana/dashboards
