# A whole config for a Prometheus that watches only sounderd. If yours has other jobs, add the rule
# file and the job to it. The rules and dashboards need the job's name as it is.

global:
  scrape_interval: 15s
  evaluation_interval: 1m

rule_files:
  - sounderd-alerts.yml

scrape_configs:
  - job_name: sounderd
    static_configs:
      - targets: ["127.0.0.1:9464"]

# Alerts show on the service dashboard. To be woken by them, run an Alertmanager:
# alerting:
#   alertmanagers:
#     - static_configs:
#         - targets: ["127.0.0.1:9093"]
