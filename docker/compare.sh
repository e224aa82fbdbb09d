#!/bin/sh
# Compares policies on the running containers. Flags go to `calb compare`; OUT says where the report goes.
set -eu
out=${OUT:-calb-results/docker-$(date -u +%Y-%m-%dT%H-%M-%SZ)}
container=calb-compare-$$
trap 'docker rm -f "$container" >/dev/null 2>&1' EXIT
trap 'exit 130' INT TERM

"$(dirname "$0")/compose.sh" run --no-deps -T --name "$container" compare "$@"
# Copied and not mounted, so that the files belong to whoever runs this.
mkdir -p "$out"
docker cp -q "$container:/results/." "$out"
echo "On this machine, the report is $out/report.html" >&2
