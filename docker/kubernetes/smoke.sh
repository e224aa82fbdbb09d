#!/usr/bin/env bash
# Installs the chart on a real Kubernetes of one node, and runs the comparison. Under load, it then
# scales out, upgrades, and deletes a balancer and a server. It needs Docker, root and micromamba.
set -euo pipefail
cd "$(dirname "$0")/../.."
source docker/bases.sh
source docker/checks.sh
source docker/kubernetes/cluster.sh

images=(localhost/calb:1 localhost/calb:2 localhost/postgres:1 localhost/pause:1)
work=$(mktemp -d)

finish() {
    local status=$?
    if [ $status != 0 ]; then
        kubectl get pods --output wide >&2 || true
        kubectl logs --selector app.kubernetes.io/name=calb --all-containers --prefix --tail 15 \
            --ignore-errors >&2 || true
    fi
    remove_cluster
    docker rmi "${images[@]}" >/dev/null 2>&1 || true
    rm -rf "$work"
    exit $status
}

build_images() {
    docker image inspect "$POSTGRES_18_IMAGE" || docker pull "$POSTGRES_18_IMAGE"
    docker build --quiet --file docker/Dockerfile --tag localhost/calb:1 --tag localhost/calb:2 \
        --build-arg "RUST_IMAGE=$RUST_IMAGE" --build-arg "RUNTIME_IMAGE=$RUNTIME_IMAGE" \
        --build-arg "PROFILE=${CARGO_PROFILE:-dev}" .
    docker tag "$POSTGRES_18_IMAGE" localhost/postgres:1
    # Every pod has one container that only holds its namespaces.
    printf 'FROM %s\nUSER 65535\nENTRYPOINT ["sleep", "infinity"]\n' "$RUNTIME_IMAGE" |
        docker build --quiet --tag localhost/pause:1 -
}

# release NAME FLAG...: installs or upgrades it, and waits until its pods are ready.
release() {
    helm upgrade --install "$1" /source/calb --reuse-values --wait --timeout 5m "${@:2}" >/dev/null
}

# address KIND/NAME: prints the IP address of a Service or a pod.
address() {
    kubectl get "$1" --output 'jsonpath={.spec.clusterIP}{.status.podIP}'
}

# pods COMPONENT [RELEASE]: prints their names. The release is the site's, unless another is given.
pods() {
    kubectl get pods --output name \
        --selector "app.kubernetes.io/instance=${2:-shop},app.kubernetes.io/component=$1"
}

# all_balancers_have COUNT: whether exactly two balancers run, each with that many members up.
all_balancers_have() {
    local pod status
    [ "$(pods balancer | wc -l)" = 2 ] || return 1
    for pod in $(pods balancer); do
        status=$(on_node curl --silent --max-time 5 "http://$(address "$pod"):8081/status") || return 1
        [ "$(count_up <<<"$status")" = "$1" ] || return 1
    done
}

# await_members COUNT
await_members() {
    eventually "both balancers have $1 members" all_balancers_have "$1"
}

database_url() {
    kubectl get secret shop-database --output 'jsonpath={.data.url}' | base64 -d
}

# serves_pages RELEASE
serves_pages() {
    local url
    url="http://$(address "service/$1")/PHP/BrowseCategories.php"
    [[ $(on_node curl --fail --silent --retry 5 --retry-all-errors "$url") = *Collectibles* ]]
}

# Runs emulated users against the site's Service until the load is told to stop, or a request fails.
browse() {
    until on_node test -e /tmp/stop; do
        kubectl exec visitors -- calb emulate --url http://shop --clients 8 --think-time 50ms \
            --duration 10s >"$work/window" 2>&1
        if ! grep ' 0 errors' "$work/window"; then
            cat "$work/window" >&2
            return 1
        fi
    done
}

start_load() {
    local database
    kubectl run visitors --image localhost/calb:1 \
        --overrides "$(cat docker/kubernetes/visitors.json)" >/dev/null
    kubectl wait --for condition=Ready pod/visitors >/dev/null
    browse >"$work/windows" &
    browsing=$!

    database=$(database_url)
    database=${database/shop-postgres/$(address pod/shop-postgres-0)}
    on_node /source/freshness.sh "http://$(address service/shop)" "$database" /tmp/stop &
    checking=$!
}

# Fails if any read failed or was stale.
stop_load() {
    on_node touch /tmp/stop
    wait "$checking"
    wait "$browsing"
    [ -s "$work/windows" ]
    cat "$work/windows"
}

# comparison_of ROUNDS: prints the value for a short one.
comparison_of() {
    echo "compare.args={--policies=round-robin\\,calb,--rounds=$1,--clients=8,--warm-up=2s,--duration=2s}"
}

# start_comparison JOB
start_comparison() {
    kubectl create job "$1" --from cronjob/shop-compare >/dev/null
    kubectl wait --for 'jsonpath={.status.ready}=1' "job/$1" >/dev/null
}

# fetch_results JOB: waits for them, and puts them in a directory of that name.
fetch_results() {
    mkdir "$work/$1"
    kubectl logs --follow "job/$1" --container report | base64 -d | tar -C "$work/$1" -xzk
}

trap finish EXIT
exec </dev/null

step start a cluster
choose_bases
build_images >/dev/null
start_cluster
load_images "${images[@]}"
postgres_user=$(docker run --rm --network none --entrypoint id "$POSTGRES_18_IMAGE" -u postgres)
make_volume "$postgres_user"
# The cluster itself now refuses any pod that could run as root.
kubectl label namespace default pod-security.kubernetes.io/enforce=restricted >/dev/null

step install
ours=(--set image.repository=localhost/calb --set image.tag=1 --set image.pullPolicy=Never)
release shop "${ours[@]}" --set site.scale=tiny \
    --set postgres.image=localhost/postgres:1 --set "postgres.runAsUser=$postgres_user" \
    --set-literal "postgres.password=$odd_password" --set "$(comparison_of 1)"
await_members 3

step compare
start_comparison whole
fetch_results whole
check_report "$work/whole" 2
kubectl wait --for condition=complete job/whole >/dev/null

step delete a comparison halfway
release shop --set "$(comparison_of 50)"
start_comparison halfway
fetch_results halfway &
eventually 'a run has ended' kubectl exec job/halfway --container compare -- \
    grep -qs '"errors"' /shared/results/results.json 2>/dev/null
kubectl delete job halfway >/dev/null
wait $!
check_kept "$work/halfway"

step the balancer alone, in front of a Service
release alone "${ours[@]}" --set site.enabled=false --set balancer.replicas=1 \
    --set 'balancer.backends={shop-site:3000}'
serves_pages alone
status=$(on_node curl --fail --silent "http://$(address "$(pods balancer alone)"):8081/status")
[ "$(count_up <<<"$status")" = 3 ]
helm uninstall alone >/dev/null

step a site on a database whose certificate it verifies
serve_tls "$work" shop-postgres kubectl exec --stdin shop-postgres-0 --
kubectl create secret generic ca --from-file ca.crt=/dev/stdin <"$work/ca.crt" >/dev/null
release verified "${ours[@]}" --wait-for-jobs --set balancer.replicas=1 --set site.replicas=1 \
    --set database.caSecret=ca --set-literal "database.url=$(database_url)?sslmode=verify-full"
serves_pages verified
helm uninstall verified >/dev/null

step scale out
start_load
release shop --set site.replicas=5
await_members 5

step upgrade
release shop --set image.tag=2
kubectl rollout status --timeout 5m statefulset/shop-site >/dev/null
await_members 5
[ "$(kubectl get pods --output yaml | grep -c '^      image: localhost/calb:2')" -ge 7 ]

step delete a balancer and a server
kubectl delete "$(pods balancer | sed -n 1p)" pod/shop-site-1 >/dev/null
await_members 5
stop_load

step uninstall
helm uninstall shop --wait >/dev/null
echo "The smoke test passed on $bases, in $SECONDS s."
