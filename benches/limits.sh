#!/usr/bin/env bash
# The balancer's memory under too much: load far beyond saturation, and 10 million distinct keys.
set -euo pipefail
cd "$(dirname "$0")/.."
PATH=$PATH:/usr/sbin
: "${CALB:=target/release/calb}" "${PORT:=18400}"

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

await() { curl -fs -o /dev/null --retry 60 --retry-delay 1 --retry-all-errors "http://127.0.0.1:$1/"; }
megabytes() { awk '/^VmRSS/ { printf "%.0f", $2 * 1024 / 1e6 }' "/proc/$balancer/status"; }

# load CONNECTIONS SECONDS TARGET: prints answers a second, the share refused, p99, and MB at each third.
load() {
    local memory=() pid
    wrk -t1 -c"$1" -d"$2" --timeout 10 --latency "http://127.0.0.1:$PORT$3" >"$work/wrk" &
    pid=$!
    for _ in 1 2 3; do
        sleep "$(awk "BEGIN { print ($2 - 0.3) / 3 }")"
        memory+=("$(megabytes)")
    done
    wait $pid
    awk -v label="$1" -v memory="${memory[*]}" '
        / requests in / { requests = $1 } /^Requests.sec/ { rate = $2 } /Non-2xx/ { refused = $NF } $1 == "99%" { p99 = $2 }
        END { printf "| %s | %.0f | %.0f %% | %s | %s |\n", label, rate * (1 - refused / requests), 100 * refused / requests, p99, memory }
    ' "$work/wrk"
}

"$CALB" up --scale tiny --listen "127.0.0.1:$PORT" --admin-listen 127.0.0.1:0 >"$work/up" 2>"$work/log" &
started=($!)
await "$PORT"
until balancer=$(grep -oP '"balancer_pid":\K\d+' "$work/up"); do sleep 0.1; done
echo '| Connections | Pages/s | Refused | p99 | MB at each third |'
echo '|---|---|---|---|---|'
for step in '64 3' '640 12' '64 1' '6400 15' '64 1'; do
    load "${step% *}" "${step#* }" '/PHP/SearchItemsByCategory.php?category=1'
done
kill "${started[@]}"
wait

# Each response names 400 entities that no other does.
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
        location / { add_header calb-entities "items=$(seq -s, -f "\$n.%g" 400)"; return 204; }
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
"$CALB" balancer --config "$work/calb.toml" --threads 1 --token unused --listen "127.0.0.1:$PORT" \
    --admin-listen 127.0.0.1:0 >"$work/log" 2>&1 &
balancer=$!
started+=("$balancer")
await "$PORT"
printf '\n| Distinct keys | MB |\n|---|---|\n| 0 | %s |\n' "$(megabytes)"
keys=0
while [ $keys -lt 20000000 ]; do
    keys=$((keys + 400 * $(wrk -t1 -c4 -d2 "http://127.0.0.1:$PORT/list" | awk '/ requests in / { print $1 }')))
    echo "| $keys | $(megabytes) |"
done
