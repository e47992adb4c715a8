# An emulated digester, its controller, Prometheus and Grafana. See docs/containers.md.
#
#   docker compose up --build --detach
#   docker compose exec controller cat /data/token     to sign in at http://localhost:8000
name: digester

x-confined: &confined
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: json-file
    options: { max-size: 10m, max-file: "5" }

x-digester: &digester
  <<: *confined
  build: .
  init: true
  read_only: true
  tmpfs: [/tmp]

x-check: &check
  interval: 10s
  timeout: 5s
  retries: 3
  start_period: 60s

services:
  # Makes Prometheus' read-only token on the first start, so that none has to be committed or typed.
  # Prometheus runs as another user, hence the mode; only three services mount the volume.
  token:
    <<: *digester
    restart: "no"
    network_mode: none
    entrypoint: [python, -c]
    command:
      - |
        import pathlib, secrets
        path = pathlib.Path("/secrets/prometheus-token")
        if not (path.exists() and path.read_text().strip()):
            path.write_text(secrets.token_urlsafe(32))
        path.chmod(0o644)
    volumes:
      - secrets:/secrets

  # Its port is not published: whoever reaches it can write the pump.
  emulator:
    <<: *digester
    command: [emulate, /etc/digester/config.toml, --listen, "0.0.0.0:4840"]
    volumes:
      - ./config/compose.toml:/etc/digester/config.toml:ro
    networks: [plant]
    healthcheck:
      <<: *check
      test:
        - CMD
        - python
        - -c
        - import socket; socket.create_connection(("127.0.0.1", 4840), 3).close()

  # Never scale it: a pump must have exactly one writer.
  controller:
    <<: *digester
    command:
      - run
      - /etc/digester/config.toml
      - --listen
      - 0.0.0.0:8000
      - --data-dir
      - /data
      - --endpoint
      - opc.tcp://emulator:4840
    hostname: controller # a generated OPC UA certificate carries this name
    environment:
      DIGESTER_TOKEN: ${DIGESTER_TOKEN:-} # if empty, one is generated in /data/token
    volumes:
      - ./config/compose.toml:/etc/digester/config.toml:ro
      - data:/data
      - secrets:/secrets:ro
    networks: [plant, monitoring]
    ports:
      - 127.0.0.1:${DIGESTER_PORT:-8000}:8000
    # For a serial port. The number is its group's: stat -c %g /dev/ttyUSB0
    # devices: ["/dev/ttyUSB0:/dev/ttyUSB0"]
    # group_add: ["20"]
    stop_grace_period: 30s # time to park the pumps over a slow link
    depends_on:
      token: { condition: service_completed_successfully }
      emulator: { condition: service_healthy }
    healthcheck:
      <<: *check
      test: [CMD, python, -m, controller_service.serving.probe, "127.0.0.1:8000"]

  # It does not wait for the controller: it has to be up to report that the controller is not.
  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --web.listen-address=0.0.0.0:9090
      - --storage.tsdb.path=/prometheus
      - --storage.tsdb.retention.time=400d
      - --storage.tsdb.retention.size=10GB
    read_only: true
    volumes:
      - ./config/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
      - secrets:/secrets:ro
    networks: [monitoring]
    ports:
      - 127.0.0.1:${PROMETHEUS_PORT:-9090}:9090
    depends_on:
      token: { condition: service_completed_successfully }
    healthcheck:
      <<: *check
      test: [CMD, wget, -q, -Y, "off", -O, /dev/null, "http://127.0.0.1:9090/-/ready"]

  # View-only, with no account at all: there is no default password to forget.
  grafana:
    <<: *confined
    image: grafana/grafana:12.3.1
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/digester.json
      # Plant networks are closed.
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_NEWS_NEWS_FEED_ENABLED: "false"
      GF_PLUGINS_PREINSTALL_DISABLED: "true"
    volumes:
      - ./config/grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./config/grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./config/grafana/dashboards:/etc/grafana/dashboards:ro
    networks: [monitoring]
    ports:
      - 127.0.0.1:${GRAFANA_PORT:-3000}:3000
    depends_on:
      prometheus: { condition: service_started }
    healthcheck:
      <<: *check
      test: [CMD, wget, -q, -Y, "off", -O, /dev/null, "http://127.0.0.1:3000/api/health"]

networks:
  plant: { internal: true }
  monitoring: {}

volumes:
  data: {}
  secrets: {}
  prometheus: {}
