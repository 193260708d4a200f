# Secrets come from a file named .env beside this one: docs/operations.md shows how to write it.
# Ports are bound to loopback unless PULSEFEED_BIND or POSTGRES_BIND names another address.

x-pulsefeed: &pulsefeed
  build: .
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  pulsefeed:
    <<: *pulsefeed
    restart: unless-stopped
    stop_grace_period: 60s
    environment:
      PULSEFEED_DATABASE_URL: postgresql://pulsefeed@postgres/pulsefeed
      PGPASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
      PULSEFEED_OPERATOR_TOKEN: ${PULSEFEED_OPERATOR_TOKEN:?set it in .env}
      PULSEFEED_ROBOT_TOKEN: ${PULSEFEED_ROBOT_TOKEN:?set it in .env}
      PULSEFEED_VIEWER_TOKEN: ${PULSEFEED_VIEWER_TOKEN:?set it in .env}
      PULSEFEED_ROBOT_URL: # passed on if it is set
    ports: ["${PULSEFEED_BIND:-127.0.0.1}:8000:8000"]
    volumes: ["pulsefeed:/var/lib/pulsefeed"]
    depends_on:
      postgres: {condition: service_healthy}

  postgres:
    image: postgres:16-bookworm
    restart: unless-stopped
    environment:
      POSTGRES_USER: pulsefeed
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    ports: ["${POSTGRES_BIND:-127.0.0.1}:5432:5432"] # for a liquid handler that writes by SQL
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      # Over TCP, because the server that first sets up the database listens only on a socket.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=pulsefeed]
      interval: 5s
      retries: 24

  prometheus:
    image: prom/prometheus:v2.53.0
    restart: unless-stopped
    environment:
      PULSEFEED_VIEWER_TOKEN: ${PULSEFEED_VIEWER_TOKEN:?set it in .env}
    # Prometheus takes a token from a file, and not from its environment.
    entrypoint: [/bin/sh, -c]
    command:
      - >-
        printenv PULSEFEED_VIEWER_TOKEN > /run/pulsefeed/viewer-token &&
        exec /bin/prometheus --config.file=/etc/prometheus/prometheus.yml
        --storage.tsdb.path=/prometheus --storage.tsdb.retention.time=90d
    tmpfs: ["/run/pulsefeed:mode=1777"]
    ports: ["127.0.0.1:9090:9090"] # it has no sign-in, so it stays on loopback
    volumes: ["./deploy/prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]

  grafana:
    image: grafana/grafana:11.6.0
    restart: unless-stopped
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set it in .env}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/plate.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
    ports: ["${PULSEFEED_BIND:-127.0.0.1}:3000:3000"]
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    depends_on: [prometheus]

  # Creates the paper's campaign and runs it in a simulated lab, an hour a minute.
  robot:
    <<: *pulsefeed
    profiles: [simulation]
    command: [robot, --url, "http://pulsefeed:8000", --database-url, "postgresql://pulsefeed@postgres/pulsefeed"]
    environment:
      PGPASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
      PULSEFEED_OPERATOR_TOKEN: ${PULSEFEED_OPERATOR_TOKEN:?set it in .env}
      PULSEFEED_ROBOT_TOKEN: ${PULSEFEED_ROBOT_TOKEN:?set it in .env}
    healthcheck: {disable: true}
    depends_on:
      pulsefeed: {condition: service_healthy}

volumes:
  pulsefeed:
  postgres:
  prometheus:
  grafana:
