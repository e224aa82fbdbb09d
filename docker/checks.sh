# shellcheck shell=bash
# What the tests for Compose and Kubernetes have in common. They source this file.

step() { echo "== $* (after $SECONDS s)"; }

# eventually WHAT COMMAND...: repeats the command until it succeeds, for two minutes or for
# `patience` seconds.
eventually() {
    local deadline=$((SECONDS + ${patience:-120}))
    until "${@:2}"; do
        if [ $SECONDS -ge $deadline ]; then
            echo "timed out waiting until $1" >&2
            return 1
        fi
        sleep 0.5
    done
}

# refuses TEXT COMMAND...: whether the command fails, and says that.
refuses() {
    local complaint
    if complaint=$("${@:2}" 2>&1) || [[ $complaint != *"$1"* ]]; then
        echo "Expected a refusal with '$1', and got: $complaint" >&2
        return 1
    fi
}

# Reads a balancer's status, and prints how many servers are up.
count_up() {
    grep -o '"state":"up"' | wc -l
}

# check_report DIRECTORY RUNS: fails unless it holds so many runs on 3 servers, all without an error.
check_report() {
    [ -s "$1/report.html" ]
    [ "$(grep -c '"errors": 0,' "$1/results.json")" = "$2" ]
    [ "$(grep -c '"servers": 3,' "$1/results.json")" = "$2" ]
}

# check_kept DIRECTORY: fails unless it holds the report of a comparison that ended early.
check_kept() {
    [ -s "$1/report.html" ]
    grep -q '"errors": 0,' "$1/results.json"
}

# serve_tls DIRECTORY HOST COMMAND...: gives PostgreSQL a certificate for that name, and writes its
# CA to ca.crt in the directory. The command runs its arguments in PostgreSQL's container.
serve_tls() {
    local new=(openssl req -x509 -days 1 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256)
    "${new[@]}" -subj /CN=ca -keyout "$1/ca.key" -out "$1/ca.crt" 2>/dev/null
    "${new[@]}" -subj /CN=server -keyout "$1/server.key" -out "$1/server.crt" \
        -CA "$1/ca.crt" -CAkey "$1/ca.key" -addext basicConstraints=CA:FALSE \
        -addext "subjectAltName=DNS:$2" 2>/dev/null
    chmod 644 "$1/ca.crt"
    # shellcheck disable=SC2016
    tar -C "$1" -c server.crt server.key | "${@:3}" sh -c 'tar -C "$PGDATA" -x &&
        psql -U rubis -c "ALTER SYSTEM SET ssl = on" -c "SELECT pg_reload_conf()"' >/dev/null
}

# It has every character that means something in a URL, to a shell or to Compose.
# shellcheck disable=SC2016,SC2034
odd_password='a/b@c:d?e#f%41 g+h&i$j"k\l'\''é'
