global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: essvi
    static_configs:
      - targets: ["worker:9108"]
  # The Compose stack's bridge is optional. Found by name, it is no target while it is not running.
  - job_name: essvi-bridge
    dns_sd_configs:
      - {names: [bridge], type: A, port: 9108}
