global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: pulsefeed
    authorization:
      credentials_file: /run/pulsefeed/viewer-token
    static_configs:
      - targets: ["pulsefeed:8000"]
