#!/usr/bin/env bash
# CPU per request, throughput, p99 and memory of calb, HAProxy and nginx, in interleaved rounds.
#
# Each proxy has the last core to itself; wrk and the origin share the first. Half the connections
# ask for a listing, whose response names 20 entities if asked to, and half for one entity.
# A shared machine's speed drifts, so rounds are short, and each ratio is taken within its round.
#
#   SIZES="4096" ROUNDS=21 SECONDS_EACH=1 CONNECTIONS=64 PROXIES="haproxy round-robin" benches/proxy.sh
set -euo pipefail
cd "$(dirname "$0")/.."
PATH=$PATH:/usr/sbin

: "${SIZES:=100 4096 1048576}" "${ROUNDS:=21}" "${SECONDS_EACH:=1}" "${CONNECTIONS:=64}" "${PORT:=18400}"
: "${PROXIES:=haproxy nginx round-robin calb-entity}" "${CALB:=target/release/calb}"

for tool in haproxy nginx wrk curl taskset "$CALB"; do
    command -v "$tool" >/dev/null || {
        echo "$tool is missing: apt-get install haproxy nginx wrk curl util-linux; cargo build --release" >&2
        exit 1
    }
done

work=$(mktemp -d)
chmod 755 "$work"
declare -A pids ports
trap 'kill "${pids[@]}" 2>/dev/null; wait; rm -rf "$work"' EXIT
backends=("127.0.0.1:$((PORT + 1))" "127.0.0.1:$((PORT + 2))" "127.0.0.1:$((PORT + 3))")
proxy_core=$(($(nproc) - 1))

# nginx_config NAME: wraps the rest of an http block, read from stdin.
nginx_config() {
    cat <<EOF >"$work/$1.conf"
daemon off; master_process off; pid $1.pid;
events { worker_connections 8192; }
http {
    access_log off; keepalive_requests 3000;
    client_body_temp_path body; proxy_temp_path proxy; fastcgi_temp_path fastcgi;
    uwsgi_temp_path uwsgi; scgi_temp_path scgi;
$(cat)
}
EOF
}

# The ids differ with every request of a connection: 60,000 entities in all.
nginx_config origin <<EOF
    map \$http_calb_entities \$listed { '' ''; default "items=$(seq -s, -f "\${connection_requests}%02g" 0 19)"; }
    map \$http_calb_entities \$viewed { '' ''; default "items=7;users=\$connection_requests"; }
    open_file_cache max=16; etag off;
    server {
        $(printf 'listen %s backlog=4096; ' "${backends[@]}")
        location = / { return 204; }
        location /list/ { alias $work/; add_header calb-entities \$listed; }
        location /item/ { alias $work/; add_header calb-entities \$viewed; }
    }
EOF

nginx_config nginx <<EOF
    upstream site { $(printf 'server %s; ' "${backends[@]}") keepalive 1024; keepalive_requests 1000000; }
    server {
        listen 127.0.0.1:$((PORT + 4)) backlog=4096;
        keepalive_requests 1000000;
        location / {
            proxy_pass http://site; proxy_http_version 1.1; proxy_set_header Connection "";
            proxy_set_header Host \$http_host; proxy_set_header X-Forwarded-For \$remote_addr;
            proxy_buffer_size 64k; proxy_buffers 4 64k; proxy_max_temp_file_size 0;
        }
    }
EOF

cat <<EOF >"$work/haproxy.cfg"
global
    nbthread 1
    maxconn 4096
defaults
    mode http
    timeout connect 2s
    timeout client 75s
    timeout server 60s
    timeout http-request 10s
    option forwardfor
    option splice-auto
listen site
    bind 127.0.0.1:$((PORT + 5))
    balance roundrobin
    http-reuse always
$(for backend in "${backends[@]}"; do echo "    server s${backend#*:} $backend check"; done)
EOF

cat <<EOF >"$work/calb.toml"
$(printf '[[backends]]\naddress = "%s"\n' "${backends[@]}")
[[types]]
name = "List"
routes = ["/list/{size}"]
key_parameters = ["page"]
read_only = true
[[types]]
name = "Item"
routes = ["/item/{size}"]
main_entity = { class = "items", parameter = "id" }
read_only = true
EOF

await() {
    curl -fs -o /dev/null --retry 50 --retry-delay 1 --retry-all-errors "http://$1/" || {
        cat "$work/log" >&2
        exit 1
    }
}

start_proxy() {
    local command port=$((PORT + 6 + ${#pids[@]}))
    case $1 in
    nginx) port=$((PORT + 4)) command=(nginx -e stderr -p "$work" -c "$work/nginx.conf") ;;
    haproxy) port=$((PORT + 5)) command=(haproxy -db -f "$work/haproxy.cfg") ;;
    *) command=("$CALB" balancer --policy "$1" --threads 1 --config "$work/calb.toml" --token unused
        --listen "127.0.0.1:$port" --admin-listen 127.0.0.1:0) ;;
    esac
    taskset -c "$proxy_core" "${command[@]}" >>"$work/log" 2>&1 &
    pids[$1]=$! ports[$1]=$port
    sleep 0.2
    await "127.0.0.1:$port"
}

cpu_nanoseconds() { cat "/proc/$1"/task/*/schedstat | awk '{ sum += $1 } END { printf "%.0f", sum }'; }

# Prints the size, the proxy, µs of CPU per request, requests a second, p99 in ms, peak MB and errors.
measure() {
    local name=$1 size=$2 proxy=${pids[$1]} before target loads=()
    before=$(cpu_nanoseconds "$proxy")
    for target in "list/$size?page=1" "item/$size?id=7"; do
        taskset -c 0 wrk -t1 -c$((CONNECTIONS / 2)) -d"$SECONDS_EACH" --latency "http://127.0.0.1:${ports[$name]}/$target" \
            >"$work/wrk-${target%%/*}" &
        loads+=($!)
    done
    wait "${loads[@]}"
    awk -v label="$size $name" -v micros=$((($(cpu_nanoseconds "$proxy") - before) / 1000)) '
        / requests in / { requests += $1 }
        /^Requests.sec/ { rate += $2 }
        $1 == "99%" { ms = $2 * ($2 ~ /us$/ ? 0.001 : $2 ~ /ms$/ ? 1 : 1000); if (ms > p99) p99 = ms }
        /Non-2xx/ { errors += $NF }
        /Socket errors/ { errors += $4 + $6 + $8 + $10 }
        /^VmHWM/ { megabytes = $2 * 1024 / 1e6 }
        END { printf "%s %.2f %.0f %.2f %.1f %d\n", label, micros / requests, rate, p99, megabytes, errors }
    ' "$work"/wrk-* "/proc/$proxy/status"
}

# Of the numbers on stdin: the median, and the lower and upper quartile.
spread() { sort -n | awk '{ at[NR] = $1 } END { print (at[int((NR + 1) / 2)] + at[int(NR / 2) + 1]) / 2, at[int(NR / 4) + 1], at[NR - int(NR / 4)] }'; }

# figures SIZE PROXY COLUMN: one for each round.
figures() { awk -v size="$1" -v name="$2" -v column="$3" '$1 == size && $2 == name { print $column }' "$work/results"; }

taskset -c 0 nginx -e stderr -p "$work" -c "$work/origin.conf" >>"$work/log" 2>&1 &
pids[origin]=$!
await "${backends[0]}"
for size in $SIZES; do
    head -c "$size" /dev/zero >"$work/$size"
    for name in $PROXIES; do
        start_proxy "$name"
        measure "$name" "$size" >/dev/null
    done
    for _ in $(seq "$ROUNDS"); do
        for name in $PROXIES; do
            measure "$name" "$size" >>"$work/results"
            tail -n 1 "$work/results" >&2
        done
    done
    for name in $PROXIES; do
        kill "${pids[$name]}"
        wait "${pids[$name]}" || true
        unset "pids[$name]"
    done
done

echo "| Body | Proxy | CPU µs/request | Against ${PROXIES%% *} | Requests/s | p99 ms | Peak MB | Errors |"
echo '|---|---|---|---|---|---|---|---|'
for size in $SIZES; do
    for name in $PROXIES; do
        {
            for column in 3 4 5 6; do figures "$size" "$name" $column | spread; done
            paste <(figures "$size" "$name" 3) <(figures "$size" "${PROXIES%% *}" 3) | awk '{ print $1 / $2 }' | spread
            figures "$size" "$name" 7 | awk '{ sum += $1 } END { print sum }'
        } | xargs |
            awk -v label="$size B | $name" '{
                printf "| %s | %.1f | %.2f (%.2f–%.2f) | %.0f | %.1f | %.0f | %d |\n", label, $1, $13, $14, $15, $4, $7, $12, $16
            }'
    done
done
