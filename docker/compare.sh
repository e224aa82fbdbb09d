#!/bin/sh
# Compares policies on the running containers. Its flags are passed to `calb compare`, and the
# variable OUT says where the report goes.
set -eu
out=${OUT:-calb-results/docker-$(date -u +%Y-%m-%dT%H-%M-%SZ)}
container=calb-compare-$$
trap 'docker rm -f "$container" >/dev/null 2>&1' EXIT
trap 'exit 130' INT TERM

# `up -d` returns before the servers are ready, and one that joined later would spoil a run.
compose=$(dirname "$0")/compose.sh
for server in $("$compose" ps -q balancer appserver); do
    for _ in $(seq 120); do
        [ "$(docker inspect -f '{{.State.Health.Status}}' "$server")" = starting ] || break
        sleep 1
    done
done

"$compose" run --no-deps -T --name "$container" compare "$@"

# The results are copied and not mounted, so that the files belong to whoever runs this.
mkdir -p "$out"
docker cp -q "$container:/results/." "$out"
echo "On this machine, the report is $out/report.html" >&2
