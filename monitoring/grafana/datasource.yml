# For /etc/grafana/provisioning/datasources/. Not needed if Grafana has your Prometheus already.
apiVersion: 1
datasources:
  - name: sounderd
    uid: sounderd-prometheus
    type: prometheus
    access: proxy
    url: http://127.0.0.1:9090
    jsonData:
      timeInterval: 15s
