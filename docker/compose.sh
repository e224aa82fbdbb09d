#!/bin/sh
# Runs Compose on our file, from any directory: docker/compose.sh up --build -d
# The variable COMPOSE may name the program. Otherwise it is whichever is installed.
set -eu
file=$(dirname "$0")/../compose.yaml

if [ -n "${COMPOSE:-}" ]; then
    exec "$COMPOSE" -f "$file" "$@"
elif docker compose version >/dev/null 2>&1; then
    exec docker compose -f "$file" "$@"
else
    exec docker-compose -f "$file" "$@"
fi
