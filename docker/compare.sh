#!/usr/bin/env bash
# Compares policies on the running containers. Its flags, and those in the variable COMPARE_FLAGS,
# are passed to `calb compare`. The variable OUT says where the report goes.
set -euo pipefail
out=${OUT:-calb-results/docker-$(date -u +%Y-%m-%dT%H-%M-%SZ)}
compose=$(dirname "$0")/compose.sh
read -ra flags <<<"${COMPARE_FLAGS:-}"
set -- ${flags[@]+"${flags[@]}"} "$@"

fail() {
    echo "$*" >&2
    exit 1
}

# inspect CONTAINER FIELD
inspect() {
    docker container inspect --format "{{.$2}}" "$1"
}

# running SERVICE: prints the id of its container.
running() {
    local id
    id=$("$compose" ps -q "$1") || exit
    if [ -z "$id" ] || [ "$(inspect "$id" State.Running)" != true ]; then
        fail "The service $1 is not running. Start it with: $compose up --build -d"
    fi
    echo "$id"
}

# `up -d` returns before the servers are ready, and one that joined later would spoil a run.
await_servers() {
    local server
    for server in "$balancer" $("$compose" ps -q appserver); do
        # Docker ends this state by itself, when the check's start_period is over.
        while [ "$(inspect "$server" State.Health.Status)" = starting ]; do
            sleep 1
        done
    done
}

# limit_database CORES: gives its container a CPU quota, or takes it away for `none`.
limit_database() {
    local period=20000 quota=-1
    if [ "$1" != none ]; then
        quota=$(awk -v cores="$1" -v period=$period 'BEGIN { printf "%d", cores * period }')
    fi
    docker update --cpu-period $period --cpu-quota "$quota" "$postgres" >/dev/null || return
    # An engine without a CPU controller discards the quota, and still reports success.
    [ "$(inspect "$postgres" HostConfig.CpuQuota)" = "$quota" ]
}

# The comparison runs in a container, which must not have Docker's socket. So it asks for each
# limit with a line of its output, and waits for the answer on its input.
# shellcheck disable=SC2016
ask_for_limit='echo "@limit $1"; read -r answer; [ "$answer" = done ]'

# Passes the comparison's output on, and answers its requests on descriptor 3.
serve_limits() {
    local line
    while IFS= read -r line; do
        if [[ $line != '@limit '* ]]; then
            # The reader may be gone, and the requests must still be answered.
            printf '%s\n' "$line" 2>/dev/null || true
        elif limit_database "${line#@limit }"; then
            echo 'done' >&3
        else
            echo failed >&3
        fi
    done
}

# Runs however the comparison ends. If it is still going, it writes the runs that have ended.
finish() {
    local status=$?
    trap '' HUP INT PIPE TERM
    set +e
    docker stop -t 30 "$container" >/dev/null
    wait
    if $can_limit && ! limit_database none; then
        echo 'The database may still be limited.' >&2
        status=1
    fi

    # The results are copied and not mounted, so that the files belong to whoever runs this.
    if ! docker cp "$container:/results/." "$out" >/dev/null; then
        fail "The results are still in the container. Fetch them with: docker cp $container:/results ."
    fi
    docker rm "$container" >/dev/null
    if [ -e "$out/results.json" ]; then
        echo "On this machine, the results are in $out" >&2
    else
        rmdir "$out" 2>/dev/null
    fi
    exit $status
}

postgres=$(running postgres)
balancer=$(running balancer)
container=$(inspect "$balancer" Name | tr -d /)-compare
# Two comparisons would switch each other's policy.
if docker container inspect "$container" >/dev/null 2>&1; then
    fail "Another comparison is running, or left its results behind. To discard it: docker rm -f $container"
fi
await_servers

if [ -e "$out/results.json" ]; then
    fail "$out holds earlier results. Name another directory in OUT."
fi
mkdir -p "$out"
if ! { echo >"$out/.probe" && rm "$out/.probe"; }; then
    fail "Cannot write to $out."
fi

if limit_database 1 && limit_database none; then
    can_limit=true
    set -- --database-cpu-command "$ask_for_limit" "$@"
else
    can_limit=false
    echo "This Docker engine cannot limit a container's CPU, so no run has a limited database." >&2
fi

answers=$(mktemp -d)
mkfifo "$answers/pipe"
exec 3<>"$answers/pipe"
rm -r "$answers"

# The balancer's image is the one that `up` built, and its volume has the token.
docker create --interactive --name "$container" --cap-drop ALL --volumes-from "$balancer:ro" \
    --network "$(inspect "$balancer" HostConfig.NetworkMode)" "$(inspect "$balancer" Config.Image)" \
    compare --cluster http://balancer:8081 --url http://balancer:8080 --out /results "$@" >/dev/null
trap finish EXIT
trap 'exit 130' HUP INT TERM

# The pipeline gets a process group of its own, which Ctrl-C does not reach. It must still answer
# a comparison that is ending.
set -m
(
    trap '' PIPE
    docker start --attach --interactive "$container" <&3 | serve_limits
) &
set +m
wait $!
