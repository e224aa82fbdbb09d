#!/usr/bin/env bash
# Types the README's Compose commands into a terminal, first for Compose 1.29 and then for today's.
# It goes on to interrupt a comparison, scale out, kill one container and cut one off the network.
# Where the official images cannot be pulled, it builds stand-ins.
# With --bases-only, it stops once it has the base images and Compose.
set -Eeuo pipefail
cd "$(dirname "$0")/.."
source docker/bases.sh
source docker/checks.sh
source docker/terminal.sh

export COMPOSE_PROJECT_NAME=calb-smoke
export CALB_SCALE=tiny
export CALB_PORT=${CALB_PORT:-18480}
export CALB_ADMIN_PORT=${CALB_ADMIN_PORT:-18481}
# The build is not optimised and the runs are short, because this checks the set-up and not the speed.
export CARGO_PROFILE=${CARGO_PROFILE:-dev}
export COMPARE_FLAGS='--clients 8 --warm-up 1s --duration 1s --policies round-robin,calb --rounds 1'
# A debug build of the site is so slow that the usual limit may have too little effect to count.
COMPARE_FLAGS+=' --database-cpu 0.05'
unset COMPOSE OUT POSTGRES_PASSWORD

readme_up=$(grep '^docker compose up' README.md)
readme_compare=$(grep '^docker/compare.sh' README.md)
comparison=$COMPOSE_PROJECT_NAME-balancer-1-compare

finish() {
    local status=$?
    set +e
    trap - ERR
    if [ $status != 0 ]; then
        screen | tail -n 40 >&2
        docker compose logs --tail 20 >&2
    fi
    close_terminal
    docker rm --force "$comparison" >/dev/null 2>&1
    docker compose down --volumes --remove-orphans --timeout 5 >/dev/null 2>&1
    rm -rf "$work"
    exit $status
}

# Makes `docker compose` work, on a machine that lacks it.
provide_compose() {
    if ! docker compose version >/dev/null 2>&1; then
        export DOCKER_CONFIG=$work/docker
        mkdir -p "$DOCKER_CONFIG/cli-plugins"
        ln -s "$(scripts/tools compose)/bin/docker-compose" "$(scripts/tools buildx)/bin/docker-buildx" \
            "$DOCKER_CONFIG/cli-plugins"
    fi
    docker compose version >/dev/null
    docker buildx version >/dev/null
}

# Clones the working tree as Git does on Windows, and for a user who shares no files.
make_clone() {
    local git=(git --git-dir "$work/origin" --work-tree . -c user.name=smoke -c user.email=smoke@example.org)
    git init --quiet --bare "$work/origin"
    "${git[@]}" add --all
    "${git[@]}" commit --quiet --no-gpg-sign --message 'The working tree'
    (umask 077 && git clone --quiet -c core.symlinks=false -c core.autocrlf=true "$work/origin" "$work/clone")
    # A symlink or a changed line end would show here.
    "${git[@]}" ls-files | while read -r file; do
        cmp "$file" "$work/clone/$file"
    done
}

# has CONTAINER FIELD VALUE
has() {
    [ "$(docker inspect -f "{{.$2}}" "$1")" = "$3" ]
}

# sql CONTAINER STATEMENT: over TCP, which the image's temporary server does not offer.
sql() {
    docker exec "$1" psql -h 127.0.0.1 -U rubis -Atc "$2"
}

# members_up COUNT: whether the balancer has exactly that many members in the state "up".
members_up() {
    local url="http://127.0.0.1:$CALB_ADMIN_PORT/status"
    [ "$(curl -fsS "$url" 2>/dev/null | count_up)" = "$1" ]
}

# is_healthy CONTAINER
is_healthy() {
    has "$1" State.Health.Status healthy
}

# app_server N: prints the id of the Nth app server's container.
app_server() {
    docker compose ps -q appserver | sed -n "$1p"
}

# without_errors COMMAND...: runs it while emulated users browse, and fails if a request did.
without_errors() {
    docker compose exec -T balancer calb emulate --url http://127.0.0.1:8080 \
        --clients 8 --think-time 20ms --duration 8s >"$work/load" &
    sleep 2
    "$@"
    wait $!
    if ! grep ' 0 errors' "$work/load"; then
        cat "$work/load" >&2
        return 1
    fi
}

# Types the README's line for the comparison. Half of its 4 runs have a limited database.
compare_as_in_readme() {
    type_line "$readme_compare"
    ends_with 0
    check_report calb-results/* 4
    [ "$(grep -c '"database_cpu": 0.05' calb-results/*/results.json)" = 2 ]
    has "$postgres" HostConfig.CpuQuota -1
    rm -r calb-results
}

# start_long_comparison DIRECTORY: returns when it has written a run.
start_long_comparison() {
    type_line "OUT=$1 COMPARE_FLAGS='${COMPARE_FLAGS/rounds 1/rounds 50}' docker/compare.sh"
    eventually 'a run has ended' docker exec "$comparison" grep -qs '"errors"' /results/results.json 2>/dev/null
}

# connect_verified [docker run's flags]
connect_verified() {
    PGPASSWORD=$POSTGRES_PASSWORD docker run --rm --network "${COMPOSE_PROJECT_NAME}_default" \
        --env PGPASSWORD "$@" "$COMPOSE_PROJECT_NAME" \
        seed --check --database-url 'postgres://rubis@postgres/rubis?sslmode=verify-full'
}

# The first half: Compose 1.29, on the running database of release 0.2.0.
upgrade_with_old_compose() {
    docker-compose -f docker/released/compose.yaml up -d postgres 2>/dev/null
    postgres=$(docker-compose ps -q postgres)
    eventually 'the old database answers' sql "$postgres" 'CREATE TABLE kept AS SELECT 42' >/dev/null 2>&1

    # Debian 12 has Docker 20.10's client in /usr/bin. BuildKit lets both halves share one build.
    PATH=/usr/bin:$PATH COMPOSE=docker-compose DOCKER_BUILDKIT=1 open_terminal .
    type_line "${readme_up/docker compose/docker-compose}"
    ends_with 0
    postgres=$(docker-compose ps -q postgres)
    [ "$(sql "$postgres" 'TABLE kept')" = 42 ]
    compare_as_in_readme
    close_terminal
    docker-compose down --volumes 2>/dev/null
}

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
provide_compose
choose_bases
if [ "${1:-}" = --bases-only ]; then
    exit 0
fi

make_clone
cd "$work/clone"
trap finish EXIT
trap 'echo "Line $LINENO failed: $BASH_COMMAND" >&2' ERR
# The volumes keep their names, whatever the clone is called.
[[ $(env -u COMPOSE_PROJECT_NAME docker compose config) = *'name: calb_data'* ]]

if [[ $(docker-compose version --short 2>/dev/null) = 1.* ]]; then
    step Compose 1.29, and an upgrade
    upgrade_with_old_compose
elif [ -v CI ]; then
    echo 'This test needs Compose 1.29.' >&2
    exit 1
else
    echo 'skipped: the upgrade with Compose 1.29, which is not installed'
fi

step up, with PostgreSQL 18 and an odd password
export POSTGRES_IMAGE=$POSTGRES_18_IMAGE POSTGRES_PASSWORD=$odd_password
open_terminal .
type_line "$readme_up"
ends_with 0
postgres=$(docker compose ps -q postgres)
[[ $(sql "$postgres" 'SHOW server_version') = 18.* ]]

step compare
compare_as_in_readme
members_up 3
for container in $(docker compose ps -q postgres balancer appserver); do
    eventually 'the containers are healthy' is_healthy "$container"
    # No container may run as root.
    [ "$(docker exec "$container" id -u)" != 0 ]
done
[[ $(curl -fsS "http://127.0.0.1:$CALB_PORT/PHP/BrowseCategories.php") = *Collectibles* ]]

step interrupt a comparison
start_long_comparison interrupted
has "$comparison" Image "$(docker image inspect -f '{{.Id}}' "$COMPOSE_PROJECT_NAME")"
refuses 'Another comparison is running' docker/compare.sh
eventually 'the database is limited' has "$postgres" HostConfig.CpuQuota 1000
tmux send-keys C-c
ends_with 130
check_kept interrupted
has "$postgres" HostConfig.CpuQuota -1
[[ $(curl -fsS "http://127.0.0.1:$CALB_ADMIN_PORT/status") = *'"policy":"calb-entity"'* ]]
OUT=interrupted refuses 'holds earlier results' docker/compare.sh

step compare on an engine that discards CPU limits
install -D /dev/stdin "$work/no-limits/docker" <<SCRIPT
#!/bin/sh
[ "\$1" = update ] || exec '$(command -v docker)' "\$@"
echo 'Your kernel does not support CPU CFS scheduler. CPU period/quota discarded.'
SCRIPT
type_line "OUT=unlimited PATH=$work/no-limits:\$PATH docker/compare.sh"
ends_with 0
shows "cannot limit a container's CPU"
check_report unlimited 2
[[ $(<unlimited/results.json) != *'"database_cpu": 0.05'* ]]

step verify the database certificate
roots=/etc/ssl/certs/ca-certificates.crt
[ "$(docker compose exec -T balancer grep -c 'BEGIN CERTIFICATE' $roots)" -gt 50 ]
serve_tls "$work" postgres docker exec --interactive "$postgres"
# No public CA signs for a test, so ours takes their file's place.
eventually 'it connects' connect_verified --volume "$work/ca.crt:$roots:ro"
refuses UnknownIssuer connect_verified

step make a comparison fail
start_long_comparison failed
docker kill "$(app_server 1)" >/dev/null
ends_with 1
check_kept failed

# This also brings the killed server back.
step scale out
type_line 'docker compose up -d --scale appserver=6'
ends_with 0
eventually 'six members are up' members_up 6

step kill one container
survivor=$(app_server 2)
without_errors docker kill "$(app_server 1)"
eventually 'five are left' members_up 5

step cut one off the network
without_errors docker network disconnect "${COMPOSE_PROJECT_NAME}_default" "$survivor"
eventually 'four are left' members_up 4
docker network connect "${COMPOSE_PROJECT_NAME}_default" "$survivor"
eventually 'it is back' members_up 5

step down
docker compose down --volumes 2>/dev/null
[ -z "$(docker compose ps -q)" ]
echo "The smoke test passed on $bases, in $SECONDS s."
