#!/usr/bin/env bash
# Compares calb with HAProxy and nginx: CPU per request, throughput, p99 and memory.
#
# Each proxy has the last core to itself; wrk and the origin share the first. Half the connections
# ask for a listing, whose response names 20 entities if asked to, and half for one entity.
#
# With PLAIN=yes, calb is told nothing and has to learn: it has no types, and the responses name no
# entities. The requests are then for 500 listings and their 10,000 items, and each has a Referer.
#
# A shared machine's speed drifts by more than the proxies differ, even from one second to the next.
# So for the CPU time they take turns of 50 ms: all have their connections open, and the load on all
# but one is paused. Those pauses would count as latency, so the rate and p99 have runs of their own.
#
# The variables below can be set from outside:
#
#   SIZES=4096 PROXIES="haproxy round-robin" benches/proxy.sh
set -euo pipefail
cd "$(dirname "$0")/.."
PATH=$PATH:/usr/sbin

# The sizes of the response bodies, in bytes.
: "${SIZES:=100 4096 1048576}"
# Any name but haproxy and nginx is a policy of calb. Ratios are to the first in the list.
: "${PROXIES:=haproxy nginx round-robin calb-entity}"
: "${ROUNDS:=9}"
: "${SECONDS_EACH:=1}"
: "${CONNECTIONS:=64}"
: "${PLAIN:=}"
# The servers listen on the ports above this one.
: "${PORT:=18400}"
: "${CALB:=target/release/calb}"

# The length of a turn in seconds, and how many of them make one second.
TURN=0.05
TURNS_PER_SECOND=20

for tool in haproxy nginx wrk curl taskset "$CALB"; do
    command -v "$tool" >/dev/null || {
        echo "$tool is missing:" \
            "apt-get install haproxy nginx wrk curl util-linux; cargo build --release" >&2
        exit 1
    }
done

work=$(mktemp -d)
chmod 755 "$work"
declare -A pids ports
declare -A loads
# shellcheck disable=SC2048,SC2086 # Each load is a list of process ids.
trap 'kill -KILL ${loads[*]} 2>/dev/null || true; kill "${pids[@]}" 2>/dev/null; wait; rm -rf "$work"' EXIT
backends=("127.0.0.1:$((PORT + 1))" "127.0.0.1:$((PORT + 2))" "127.0.0.1:$((PORT + 3))")
proxy_core=$(($(nproc) - 1))
baseline=${PROXIES%% *}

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
listed_ids=$(seq -s, -f "\${connection_requests}%02g" 0 19)
asks_for_hints=\$http_calb_entities
[ -z "$PLAIN" ] || asks_for_hints="''"
nginx_config origin <<EOF
    map $asks_for_hints \$listed { '' ''; default "items=$listed_ids"; }
    map $asks_for_hints \$viewed { '' ''; default "items=7;users=\$connection_requests"; }
    open_file_cache max=16; etag off;
    server {
        $(printf 'listen %s backlog=4096; ' "${backends[@]}")
        location = / { return 204; }
        location /list/ { alias $work/; add_header calb-entities \$listed; }
        location /item/ { alias $work/; add_header calb-entities \$viewed; }
    }
EOF

nginx_config nginx <<EOF
    upstream site {
        $(printf 'server %s; ' "${backends[@]}")
        keepalive 1024; keepalive_requests 1000000;
    }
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

printf '[[backends]]\naddress = "%s"\n' "${backends[@]}" >"$work/calb.toml"
[ -n "$PLAIN" ] || cat <<EOF >>"$work/calb.toml"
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

# wrk would otherwise send one request over and over.
cat <<'EOF' >"$work/walk.lua"
local requests = {}
function init()
    local path = wrk.path:match("[^?]*")
    local site = "http://" .. wrk.headers.Host
    for number = 1, 10000 do
        local listing = path:gsub("item", "list") .. "?page=" .. number % 500
        local is_item = path:find("item")
        wrk.headers.Referer = site .. (is_item and listing or "/")
        requests[number] = wrk.format("GET", is_item and path .. "?id=" .. number or listing)
    end
end
function request() return requests[math.random(#requests)] end
EOF

# await HOST:PORT: waits until a server answers there, or shows the log and exits.
await() {
    curl -fs -o /dev/null --retry 50 --retry-delay 1 --retry-all-errors "http://$1/" || {
        cat "$work/log" >&2
        exit 1
    }
}

# start_proxy NAME: starts it on the proxies' core, and notes its process id and its port.
start_proxy() {
    local name=$1
    local port command
    case $name in
    nginx)
        port=$((PORT + 4))
        command=(nginx -e stderr -p "$work" -c "$work/nginx.conf")
        ;;
    haproxy)
        port=$((PORT + 5))
        command=(haproxy -db -f "$work/haproxy.cfg")
        ;;
    *)
        port=$((PORT + 6 + ${#pids[@]}))
        command=("$CALB" balancer --policy "$name" --threads 1 --config "$work/calb.toml"
            --token unused --listen "127.0.0.1:$port" --admin-listen 127.0.0.1:0)
        ;;
    esac

    taskset -c "$proxy_core" "${command[@]}" >>"$work/log" 2>&1 &
    pids[$name]=$!
    ports[$name]=$port
    sleep 0.2
    await "127.0.0.1:$port"
}

# stop_proxy NAME
stop_proxy() {
    local name=$1
    kill "${pids[$name]}"
    wait "${pids[$name]}" || true
    unset "pids[$name]"
}

# cpu_nanoseconds PID: the CPU time of all its threads so far.
cpu_nanoseconds() {
    cat "/proc/$1"/task/*/schedstat | awk '{ sum += $1 } END { printf "%.0f", sum }'
}

# start_load NAME SIZE SECONDS: starts wrk on one proxy, and notes its process ids.
start_load() {
    local name=$1 size=$2 seconds=$3 target
    loads[$name]=
    for target in "list/$size?page=1" "item/$size?id=7"; do
        taskset -c 0 wrk -t1 -c$((CONNECTIONS / 2)) -d"$seconds" --timeout 10 --latency \
            ${PLAIN:+--script "$work/walk.lua"} \
            "http://127.0.0.1:${ports[$name]}/$target" >"$work/wrk-$name-${target%%/*}" &
        loads[$name]+=" $!"
    done
}

# signal_load SIGNAL NAME
signal_load() {
    # shellcheck disable=SC2086 # It is a list of process ids.
    kill "-$1" ${loads[$2]}
}

# await_load NAME
await_load() {
    # shellcheck disable=SC2086 # It is a list of process ids.
    wait ${loads[$1]}
    unset "loads[$1]"
}

# Each figure of each round is one line of the results: the size, the proxy, a name and a value.

# measure_cpu SIZE: loads all proxies in turns, and prints each one's CPU time per request.
measure_cpu() {
    local size=$1 name
    local -A cpu_before

    for name in $PROXIES; do
        cpu_before[$name]=$(cpu_nanoseconds "${pids[$name]}")
        start_load "$name" "$size" 10m
        sleep $TURN
        signal_load STOP "$name"
    done
    for _ in $(seq $((SECONDS_EACH * TURNS_PER_SECOND))); do
        for name in $PROXIES; do
            signal_load CONT "$name"
            sleep $TURN
            signal_load STOP "$name"
        done
    done

    for name in $PROXIES; do
        # SIGINT makes wrk print its count and end, but only if it is running when that comes.
        signal_load CONT "$name"
        sleep $TURN
        signal_load INT "$name"
        await_load "$name"
        awk -v label="$size $name" \
            -v nanoseconds=$(($(cpu_nanoseconds "${pids[$name]}") - ${cpu_before[$name]})) '
            / requests in / { requests += $1 }
            /Non-2xx/ { errors += $NF }
            /Socket errors/ { errors += $4 + $6 + $8 + $10 }
            END {
                print label, "cpu_micros", nanoseconds / 1000 / requests
                print label, "errors", errors + 0
            }
        ' "$work/wrk-$name"-{list,item}
    done
}

# measure_rate NAME SIZE: loads one proxy without a pause, and prints its other figures.
measure_rate() {
    local name=$1 size=$2
    start_load "$name" "$size" "$SECONDS_EACH"
    await_load "$name"

    awk -v label="$size $name" '
        /^Requests.sec/ { rate += $2 }
        # wrk gives a latency in us, ms or s. Of its two runs, the slower counts.
        $1 == "99%" {
            ms = $2 * ($2 ~ /us$/ ? 0.001 : $2 ~ /ms$/ ? 1 : 1000)
            if (ms > p99) p99 = ms
        }
        /Non-2xx/ { errors += $NF }
        /Socket errors/ { errors += $4 + $6 + $8 + $10 }
        /^VmHWM/ { megabytes = $2 * 1024 / 1e6 }
        END {
            print label, "rate", rate
            print label, "p99_ms", p99
            print label, "peak_mb", megabytes
            print label, "errors", errors + 0
        }
    ' "$work/wrk-$name"-{list,item} "/proc/${pids[$name]}/status"
}

# figures SIZE NAME FIGURE: prints that figure from each round.
figures() {
    awk -v size="$1" -v name="$2" -v figure="$3" '
        $1 == size && $2 == name && $3 == figure { print $4 }
    ' "$work/results"
}

# Prints the median, the lower quartile and the upper quartile of the numbers on stdin.
quartiles() {
    sort -n | awk '
        { sorted[NR] = $1 }
        END {
            median = (sorted[int((NR + 1) / 2)] + sorted[int(NR / 2) + 1]) / 2
            print median, sorted[int(NR / 4) + 1], sorted[NR - int(NR / 4)]
        }
    '
}

# cpu_ratios SIZE NAME: prints for each round the proxy's CPU per request over the baseline's.
cpu_ratios() {
    paste <(figures "$1" "$2" cpu_micros) <(figures "$1" "$baseline" cpu_micros) |
        awk '{ print $1 / $2 }'
}

# print_row SIZE NAME: prints the table's row for all rounds of one proxy.
print_row() {
    local size=$1 name=$2
    local cpu ratio rate p99 peak errors
    cpu=$(figures "$size" "$name" cpu_micros | quartiles | awk '{ printf "%.1f", $1 }')
    ratio=$(cpu_ratios "$size" "$name" | quartiles |
        awk '{ printf "%.2f (%.2f–%.2f)", $1, $2, $3 }')
    rate=$(figures "$size" "$name" rate | quartiles | awk '{ printf "%.0f", $1 }')
    p99=$(figures "$size" "$name" p99_ms | quartiles | awk '{ printf "%.1f", $1 }')
    # The peak only grows from round to round, so this takes the upper quartile.
    peak=$(figures "$size" "$name" peak_mb | quartiles | awk '{ printf "%.0f", $3 }')
    errors=$(figures "$size" "$name" errors | awk '{ sum += $1 } END { printf "%d", sum }')
    echo "| $size B | $name | $cpu | $ratio | $rate | $p99 | $peak | $errors |"
}

taskset -c 0 nginx -e stderr -p "$work" -c "$work/origin.conf" >>"$work/log" 2>&1 &
pids[origin]=$!
await "${backends[0]}"

for size in $SIZES; do
    head -c "$size" /dev/zero >"$work/$size"
    for name in $PROXIES; do
        start_proxy "$name"
        # A round to warm up, which does not count.
        measure_rate "$name" "$size" >/dev/null
    done
    for round in $(seq "$ROUNDS"); do
        echo "$size B: round $round of $ROUNDS" >&2
        measure_cpu "$size" >>"$work/results"
    done
    for _ in $(seq $((1 + ROUNDS / 4))); do
        for name in $PROXIES; do
            measure_rate "$name" "$size" >>"$work/results"
        done
    done
    for name in $PROXIES; do
        stop_proxy "$name"
    done
done

echo "| Body | Proxy | CPU µs/request | Against $baseline |" \
    "Requests/s | p99 ms | Peak MB | Errors |"
echo '|---|---|---|---|---|---|---|---|'
for size in $SIZES; do
    for name in $PROXIES; do
        print_row "$size" "$name"
    done
done
