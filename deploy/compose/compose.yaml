# Set WEARLINE_TOKEN, WEARLINE_MQTT_PASSWORD and GRAFANA_PASSWORD, in the environment or in .env, then:
#   docker compose up --build --detach
# Ports are published on loopback only. Kafka is reachable only from these containers.
name: wearline

services:
  wearline:
    build:
      context: ../..
      dockerfile: deploy/docker/Dockerfile
    image: wearline:0.1.0
    restart: unless-stopped
    stop_grace_period: 2m
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    tmpfs: [/tmp]
    environment:
      WEARLINE_TOKEN: ${WEARLINE_TOKEN:?set a token for the pages and the API}
      WEARLINE_MQTT_PASSWORD: ${WEARLINE_MQTT_PASSWORD:?set a password for Mosquitto}
    ports: ["127.0.0.1:8080:8080"]
    volumes:
      - ./wearline.toml:/etc/wearline/wearline.toml:ro
      - wearline:/var/lib/wearline
    depends_on:
      kafka:
        condition: service_healthy
      mosquitto:
        condition: service_started

  kafka:
    image: apache/kafka:4.1.0
    restart: unless-stopped
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      # One broker has no replica to recover from after a power cut, so it syncs every write.
      KAFKA_LOG_FLUSH_INTERVAL_MESSAGES: 1
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: [CMD, bash, -c, "exec 3<>/dev/tcp/localhost/9092"]
      interval: 5s
      retries: 30

  mosquitto:
    image: eclipse-mosquitto:2.0
    restart: unless-stopped
    environment:
      PASSWORD: ${WEARLINE_MQTT_PASSWORD:?set a password for Mosquitto}
    command:
      - sh
      - -ec
      - |
        rm -f /mosquitto/data/passwords
        mosquitto_passwd -b -c /mosquitto/data/passwords wearline "$$PASSWORD"
        chown mosquitto:mosquitto /mosquitto/data/passwords
        exec mosquitto -c /etc/mosquitto.conf
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./mosquitto.conf:/etc/mosquitto.conf:ro
      - mosquitto:/mosquitto/data

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    secrets: [wearline_token]
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../prometheus/rules.yml:/etc/prometheus/rules.yml:ro
      - prometheus:/prometheus

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set a password for Grafana}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana-datasource.yml:/etc/grafana/provisioning/datasources/prometheus.yml:ro
      - ./grafana-dashboards.yml:/etc/grafana/provisioning/dashboards/wearline.yml:ro
      - ../grafana:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana

secrets:
  wearline_token:
    environment: WEARLINE_TOKEN

volumes:
  wearline:
  kafka:
  mosquitto:
  prometheus:
  grafana:
