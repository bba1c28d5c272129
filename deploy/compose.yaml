# The whole stack on one machine, fed by a simulated market. It has no passwords, so every port is
# bound to loopback, and `down` forgets everything.
#
#     docker compose -f deploy/compose.yaml up --build
name: essvi

x-essvi: &essvi
  build: ..
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  volumes: ["./essvi.toml:/etc/essvi/essvi.toml:ro"]
  depends_on:
    topics: {condition: service_completed_successfully}
    redis: {condition: service_healthy}

services:
  kafka:
    image: &kafka apache/kafka:4.3.1
    ports: ["127.0.0.1:9092:9092"]
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: STACK
      KAFKA_LISTENERS: STACK://:19092,HOST://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: STACK://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: STACK:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]
      interval: 10s
      timeout: 30s
      retries: 12

  topics:
    image: *kafka
    entrypoint: [sh, /topics.sh, --bootstrap-server, "kafka:19092"]
    environment: {KAFKA_TOPICS: /opt/kafka/bin/kafka-topics.sh, PARTITIONS: "3", REPLICAS: "1"}
    volumes: ["./topics.sh:/topics.sh:ro"]
    depends_on:
      kafka: {condition: service_healthy}

  redis:
    image: redis:8.2-alpine
    command: [redis-server, --save, ""]
    ports: ["127.0.0.1:6379:6379"]
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 5s

  worker:
    <<: *essvi
    command: [run, --config, /etc/essvi/essvi.toml]
    ports: ["127.0.0.1:9108:9108"]
    stop_grace_period: 30s

  feed:
    <<: *essvi
    entrypoint: [/opt/essvi/venv/bin/python, -m, essvi.demo.live, /etc/essvi/essvi.toml]
    healthcheck: {disable: true}

  # Starts only with `--profile bridge`, and restarts until the topics that bridge.toml names exist.
  bridge:
    <<: *essvi
    profiles: [bridge]
    command: [bridge, --config, /etc/essvi/bridge.toml]
    volumes: ["./bridge.toml:/etc/essvi/bridge.toml:ro"]
    ports: ["127.0.0.1:9109:9108"]
    stop_grace_period: 30s

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./prometheus:/etc/prometheus:ro"]

  grafana:
    image: grafana/grafana:12.3.1
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/essvi.json
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
    depends_on: [prometheus]
