# From the repository's root: docker compose -f docker/compose.yaml up --build
#
#   partner --(network partner)-- gateway --(network mission)-- mission
#                                  |   |
#          redis --(network store)-+   +-(network monitoring)-- prometheus, grafana
name: bpgate

x-confined: &confined
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-node: &node
  <<: *confined
  build: {context: .., dockerfile: docker/Dockerfile, target: node}
  init: true

services:
  keys:
    <<: *node
    command: [sh, /stack/make-keys]
    network_mode: none
    volumes: ["./stack:/stack:ro", "keys:/var/lib/bpgate"]

  password:
    <<: *node
    command: [sh, /stack/make-password]
    network_mode: none
    volumes: ["./stack:/stack:ro", "password:/var/lib/bpgate"]

  redis:
    <<: *confined
    image: ${REDIS_IMAGE:-redis:7.2}
    command: [sh, /stack/run-redis, redis, "6379", /run/store/redis-password]
    # The group is that of the password's file.
    user: redis:65532
    restart: unless-stopped
    depends_on:
      password: {condition: service_completed_successfully}
    networks: [store]
    volumes: ["./stack:/stack:ro", "password:/run/store:ro", "redis:/data"]

  gateway:
    <<: *confined
    build: {context: .., dockerfile: docker/Dockerfile, target: gateway}
    restart: unless-stopped
    # Longer than the limit `drain`.
    stop_grace_period: 30s
    depends_on:
      keys: {condition: service_completed_successfully}
      redis: {condition: service_started}
    # gateway.yaml listens on these names, so each port is open on one network only.
    networks:
      partner: {aliases: [gateway-partner]}
      mission: {}
      store: {}
      monitoring: {aliases: [gateway-admin]}
    ports: ["127.0.0.1:9464:9464"]
    volumes: ["./stack:/etc/bpgate:ro", "keys:/var/lib/bpgate:ro", "password:/run/store:ro"]
    healthcheck:
      test: [CMD, /usr/bin/bpgate, health, --admin, "gateway-admin:9464"]
      interval: 5s

  partner:
    <<: *node
    command: [sh, /stack/send-traffic, "gateway-partner:4556"]
    restart: unless-stopped
    depends_on:
      gateway: {condition: service_healthy}
    networks: [partner]
    volumes: ["./stack:/stack:ro"]

  mission:
    <<: *node
    command: [bpgate, receive, --listen, "mission:4556", --node-id, "ipn:10.0"]
    restart: unless-stopped
    networks: [mission]

  prometheus:
    image: ${PROMETHEUS_IMAGE:-prom/prometheus:v3.5.0}
    restart: unless-stopped
    networks: [monitoring]
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]

  grafana:
    image: ${GRAFANA_IMAGE:-grafana/grafana:12.1.0}
    restart: unless-stopped
    # Anyone on this machine may look, and nobody can log in.
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/bpgate.json
    networks: [monitoring]
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro

networks:
  partner: {internal: true}
  mission: {internal: true}
  store: {internal: true}
  monitoring: {}

volumes:
  keys: {}
  password: {}
  redis: {}
  prometheus: {}
