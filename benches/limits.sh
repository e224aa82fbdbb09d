#!/usr/bin/env bash
# Measures the balancer's memory past its limits: first under load far beyond saturation, and then
# while responses name 20 million distinct entities.
set -euo pipefail
cd "$(dirname "$0")/.."
PATH=$PATH:/usr/sbin

: "${CALB:=target/release/calb}"
: "${PORT:=18400}"

for tool in nginx wrk curl "$CALB"; do
    command -v "$tool" >/dev/null || {
        echo "$tool is missing: apt-get install nginx wrk curl; cargo build --release" >&2
        exit 1
    }
done
ulimit -n "$(ulimit -Hn)"
work=$(mktemp -d)
chmod 755 "$work"
started=()
trap 'kill "${started[@]}" 2>/dev/null; wait; rm -rf "$work"' EXIT

# await PORT: waits until a server answers there.
await() {
    curl -fs -o /dev/null --retry 60 --retry-delay 1 --retry-all-errors "http://127.0.0.1:$1/"
}

balancer_megabytes() {
    awk '/^VmRSS/ { printf "%.0f", $2 * 1024 / 1e6 }' "/proc/$balancer/status"
}

# load CONNECTIONS SECONDS: asks for a listing with wrk, and prints a row of the first table.
load() {
    local connections=$1 seconds=$2
    local url="http://127.0.0.1:$PORT/PHP/SearchItemsByCategory.php?category=1"
    local memory=() wrk_pid

    wrk -t1 -c"$connections" -d"$seconds" --timeout 10 --latency "$url" >"$work/wrk" &
    wrk_pid=$!
    # The last sample comes 0.3 s early, while wrk still has its connections open.
    for _ in 1 2 3; do
        sleep "$(awk "BEGIN { print ($seconds - 0.3) / 3 }")"
        memory+=("$(balancer_megabytes)")
    done
    wait $wrk_pid

    awk -v connections="$connections" -v memory="${memory[*]}" '
        / requests in / { requests = $1 }
        /^Requests.sec/ { rate = $2 }
        /Non-2xx/ { refused = $NF }
        $1 == "99%" { p99 = $2 }
        END {
            pages = rate * (1 - refused / requests)
            percent = 100 * refused / requests
            printf "| %s | %.0f | %.0f %% | %s | %s |\n", connections, pages, percent, p99, memory
        }
    ' "$work/wrk"
}

# Part 1: the whole stack under too many connections. The short runs show whether it recovers.
"$CALB" up --scale tiny --listen "127.0.0.1:$PORT" --admin-listen 127.0.0.1:0 \
    >"$work/up" 2>"$work/log" &
started=($!)
await "$PORT"
until balancer=$(grep -oP '"balancer_pid":\K\d+' "$work/up"); do
    sleep 0.1
done

echo '| Connections | Pages/s | Refused | p99 | MB at each third |'
echo '|---|---|---|---|---|'
load 64 3
load 640 12
load 64 1
load 6400 15
load 64 1
kill "${started[@]}"
wait

# Part 2: a balancer in front of nginx, whose every response names entities that no other does.
keys_per_response=400
keys_in_header=$(seq -s, -f "\$n.%g" $keys_per_response)
cat <<EOF >"$work/origin.conf"
daemon off; master_process off; pid origin.pid;
events {}
http {
    access_log off; keepalive_requests 1000000;
    client_body_temp_path body; proxy_temp_path proxy; fastcgi_temp_path fastcgi;
    uwsgi_temp_path uwsgi; scgi_temp_path scgi;
    map \$connection \$n { default "\$connection.\$connection_requests"; }
    server {
        listen 127.0.0.1:$((PORT + 1));
        location / { add_header calb-entities "items=$keys_in_header"; return 204; }
    }
}
EOF
cat <<EOF >"$work/calb.toml"
backends = [{ address = "127.0.0.1:$((PORT + 1))" }]
types = [{ name = "List", routes = ["/list"], classes = ["items"] }]
EOF

nginx -e stderr -p "$work" -c "$work/origin.conf" &
started=($!)
await $((PORT + 1))
"$CALB" balancer --config "$work/calb.toml" --threads 1 --token unused \
    --listen "127.0.0.1:$PORT" --admin-listen 127.0.0.1:0 >"$work/log" 2>&1 &
balancer=$!
started+=("$balancer")
await "$PORT"

printf '\n| Distinct keys | MB |\n|---|---|\n| 0 | %s |\n' "$(balancer_megabytes)"
keys=0
while [ $keys -lt 20000000 ]; do
    responses=$(wrk -t1 -c4 -d2 "http://127.0.0.1:$PORT/list" | awk '/ requests in / { print $1 }')
    keys=$((keys + keys_per_response * responses))
    echo "| $keys | $(balancer_megabytes) |"
done
