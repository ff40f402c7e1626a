# Scrapes a plant on this machine. The site file needs an [http] section. Add a target for each further site.
# To page somebody, name your Alertmanager under `alerting`.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - prometheus-alerts.yml

scrape_configs:
  - job_name: firmsun
    static_configs:
      - targets: ["127.0.0.1:8080"]
