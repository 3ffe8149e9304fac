global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [rules.yml]

scrape_configs:
  - job_name: onsetd
    authorization:
      credentials_file: /run/secrets/page_token
    static_configs:
      - targets: ["onsetd:8320"]
