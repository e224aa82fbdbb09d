# docs/containers.md describes the variables.

x-calb: &calb
  # Only the service `seed` builds this, so that no version of Compose compiles calb twice.
  image: ${COMPOSE_PROJECT_NAME:-calb}
  pull_policy: never
  volumes:
    - token:/state
  cap_drop: [ALL]

x-database: &database
  CALB_DATABASE_URL: postgres://rubis@postgres/rubis
  # In the URL, some characters would need escaping.
  PGPASSWORD: ${POSTGRES_PASSWORD:-rubis}

x-checks: &checks
  interval: 2s
  timeout: 3s
  retries: 5
  start_period: 120s

services:
  postgres:
    image: ${POSTGRES_IMAGE:-postgres:15-bookworm}
    user: postgres
    entrypoint:
      - sh
      - -c
      - |
        # Up to calb 0.2.0, the data was in the volume's root.
        if [ -s /var/lib/postgresql/PG_VERSION ]; then
          export PGDATA=/var/lib/postgresql
        fi
        exec docker-entrypoint.sh "$$@"
      - entrypoint
    command: [postgres, -c, shared_buffers=256MB, -c, max_connections=300]
    shm_size: 256mb
    stop_signal: SIGINT
    environment:
      POSTGRES_USER: rubis
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-rubis}
      POSTGRES_DB: rubis
      PGDATA: /var/lib/postgresql/cluster
    volumes:
      # A new volume gets the owner of its directory in the image. Every version's image has this one.
      - data:/var/lib/postgresql
    healthcheck:
      <<: *checks
      # Over TCP, which the image's temporary server for its first start does not offer.
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, rubis]
    restart: unless-stopped

  seed:
    <<: *calb
    build:
      context: .
      dockerfile: docker/Dockerfile
      args:
        RUST_IMAGE: ${RUST_IMAGE:-rust:1-bookworm}
        RUNTIME_IMAGE: ${RUNTIME_IMAGE:-debian:bookworm-slim}
        PROFILE: ${CARGO_PROFILE:-release}
    command: [seed, --if-empty]
    environment:
      <<: *database
      CALB_SCALE: ${CALB_SCALE:-small}
    depends_on:
      postgres: { condition: service_healthy }

  balancer:
    <<: *calb
    command: [balancer, --listen=0.0.0.0:8080, --admin-listen=0.0.0.0:8081, "--policy=${CALB_POLICY:-calb-entity}"]
    ports:
      - 127.0.0.1:${CALB_PORT:-8080}:8080
      - 127.0.0.1:${CALB_ADMIN_PORT:-8081}:8081
    depends_on:
      # For the image that it builds.
      seed: { condition: service_started }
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
      <<: *database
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

volumes:
  data:
  token:
