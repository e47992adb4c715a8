# The Prometheus of docker-compose.yml. See docs/monitoring.md.
global:
  scrape_interval: 5s # the emulator runs fast; 15s to 30s is plenty for a real digester
  evaluation_interval: 5s

rule_files:
  - alerts.yml

# Alerts show in Prometheus and on the dashboard. To be called, name your Alertmanager:
# alerting:
#   alertmanagers:
#     - static_configs:
#         - targets: [alertmanager:9093]

scrape_configs:
  - job_name: digester # the rules and the dashboard look for this name
    # With tls_certificate in the service's config:
    # scheme: https
    # tls_config: { ca_file: web.pem, server_name: digester.example }
    authorization:
      credentials_file: /secrets/prometheus-token
    static_configs:
      - targets: ["controller:8000"] # one for each service
