# docs/docker.md describes the variables.

x-calb: &calb
  build:
    context: ..
    dockerfile: docker/Dockerfile
    args:
      RUST_IMAGE: ${RUST_IMAGE:-rust:1-bookworm}
      RUNTIME_IMAGE: ${RUNTIME_IMAGE:-debian:bookworm-slim}
      PROFILE: ${CARGO_PROFILE:-release}
  volumes:
    - token:/state
  cap_drop: [ALL]

x-database-url: &database-url
  CALB_DATABASE_URL: postgres://rubis:${POSTGRES_PASSWORD:-rubis}@postgres/rubis

x-checks: &checks
  interval: 2s
  timeout: 3s
  retries: 5
  start_period: 120s

services:
  postgres:
    image: ${POSTGRES_IMAGE:-postgres:15-bookworm}
    user: postgres
    command: [postgres, -c, shared_buffers=256MB, -c, max_connections=300]
    shm_size: 256mb
    stop_signal: SIGINT
    environment:
      POSTGRES_USER: rubis
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-rubis}
      POSTGRES_DB: rubis
      PGDATA: /var/lib/postgresql/data
    volumes:
      - data:/var/lib/postgresql/data
    healthcheck:
      <<: *checks
      # Over TCP, which the image's temporary server for its first start does not offer.
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, rubis]
    restart: unless-stopped

  seed:
    <<: *calb
    command: [seed, --if-empty, "--scale=${CALB_SCALE:-small}"]
    environment: *database-url
    depends_on:
      postgres: { condition: service_healthy }

  balancer:
    <<: *calb
    command: [balancer, --listen=0.0.0.0:8080, --admin-listen=0.0.0.0:8081, "--policy=${CALB_POLICY:-calb-entity}"]
    ports:
      - 127.0.0.1:${CALB_PORT:-8080}:8080
      - 127.0.0.1:${CALB_ADMIN_PORT:-8081}:8081
    healthcheck:
      <<: *checks
      test: [CMD, healthy, "8080"]
    stop_grace_period: 35s
    restart: unless-stopped

  appserver:
    <<: *calb
    command:
      - appserver
      - --listen=0.0.0.0:3000
      - --admin-listen=0.0.0.0:3001
      - --balancer=http://balancer:8081
      - --cache-size=${CALB_CACHE_SIZE:-33%}
    environment:
      <<: *database-url
      CALB_COOPERATIVE: ${CALB_COOPERATIVE:-false}
    deploy:
      replicas: 3
    depends_on:
      seed: { condition: service_completed_successfully }
      balancer: { condition: service_started }
    healthcheck:
      <<: *checks
      test: [CMD, healthy, "3000"]
    stop_grace_period: 25s
    restart: unless-stopped

  # Started by compare.sh.
  compare:
    <<: *calb
    profiles: [compare]
    entrypoint: [calb, compare, "--cluster=http://balancer:8081", "--url=http://balancer:8080", --out=/results]

volumes:
  data:
  token:
