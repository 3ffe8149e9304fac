# onsetd with Mosquitto, Prometheus and Grafana. It needs settings/onsetd.toml and .env beside it;
# see docs/how-to/deployment.md. Every port is published on loopback only.
name: onsetd

services:
  onsetd:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    image: onsetd
    restart: unless-stopped
    stop_grace_period: 70s
    depends_on: [mosquitto]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    environment:
      # A container's host name changes, and the broker knows a daemon by this.
      ONSETD_INSTANCE: onsetd
      ONSETD_MQTT__URL: mqtt://mosquitto:1883
      ONSETD_MQTT__USERNAME: onsetd
      ONSETD_MQTT__PASSWORD: ${DAEMON_PASSWORD:?put it in .env}
      # The name by which Prometheus reaches it.
      ONSETD_HTTP__ALLOWED_HOSTS: onsetd
      ONSETD_HTTP__TOKEN: ${PAGE_TOKEN:?put it in .env}
    volumes:
      - ./settings:/etc/onsetd:ro
      - onsetd:/var/lib/onsetd
    ports: ["127.0.0.1:8320:8320"]

  mosquitto:
    image: eclipse-mosquitto:2.0
    restart: unless-stopped
    command: [sh, /mosquitto/shipped/start.sh]
    environment:
      DAEMON_PASSWORD: ${DAEMON_PASSWORD:?put it in .env}
      READER_PASSWORD: ${READER_PASSWORD:?put it in .env}
    volumes:
      - ./mosquitto:/mosquitto/shipped:ro
      - mosquitto:/mosquitto/data
    ports: ["127.0.0.1:1883:1883"]

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    secrets: [page_token]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?put it in .env}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/onsetd.json
    volumes:
      - ./grafana/datasource.yaml:/etc/grafana/provisioning/datasources/onsetd.yaml:ro
      - ./grafana/provider.yaml:/etc/grafana/provisioning/dashboards/onsetd.yaml:ro
      - ./grafana/dashboard.json:/etc/grafana/dashboards/onsetd.json:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]

secrets:
  page_token:
    environment: PAGE_TOKEN

volumes:
  onsetd:
  mosquitto:
  prometheus:
  grafana:
