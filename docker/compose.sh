#!/bin/sh
# Runs whichever Compose is installed on our file: docker/compose.sh up --build -d
set -eu
file=$(dirname "$0")/compose.yaml
export COMPOSE_PROJECT_NAME="${COMPOSE_PROJECT_NAME:-calb}"
if docker compose version >/dev/null 2>&1; then
    exec docker compose -f "$file" "$@"
fi
exec docker-compose -f "$file" "$@"
