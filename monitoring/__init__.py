"""Grafana's dashboards as code. `python -m monitoring` writes them to grafana/dashboards/."""
