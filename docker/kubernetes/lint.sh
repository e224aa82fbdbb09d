#!/usr/bin/env bash
# Lints the chart and renders it in each of its shapes. It needs no cluster.
set -euo pipefail
cd "$(dirname "$0")"
# shellcheck source=docker/checks.sh
source ../checks.sh
if ! command -v helm >/dev/null; then
    PATH=$PATH:$(../../scripts/tools kubernetes)/bin
fi

# has_workloads EXPECTED FLAG...: whether the chart, with those flags, has exactly these workloads.
has_workloads() {
    local found
    helm lint --quiet --strict calb "${@:2}"
    found=$(helm template shop calb "${@:2}" |
        awk '/^kind: (Deployment|StatefulSet|Job|CronJob)$/ { getline; getline; print $2 }' |
        sort | xargs)
    if [ "$found" != "$1" ]; then
        echo "With the flags '${*:2}', the chart has $found. It should have $1." >&2
        return 1
    fi
}

# render VALUES [RELEASE]: keeps the chart's output in `rendered`. The values are read as a file is.
render() {
    rendered=$(helm template "${2:-shop}" calb --values - <<<"$1")
}

# appears TIMES TEXT: whether so many lines of that output have the text.
appears() {
    local found
    found=$(grep -cF -- "$2" <<<"$rendered" || true)
    if [ "$found" != "$1" ]; then
        echo "The chart has $2 on $found lines. It should have it on $1." >&2
        return 1
    fi
}

has_workloads 'shop-balancer shop-compare shop-postgres shop-seed-1 shop-site'
has_workloads 'shop-balancer shop-compare shop-postgres shop-seed-1 shop-site' \
    --values ../released/values.yaml
has_workloads 'shop-balancer shop-compare shop-seed-1 shop-site' \
    --set database.url=postgres://app@db.example/rubis
has_workloads 'shop-balancer shop-compare shop-seed-1 shop-site' \
    --set database.existingSecret=mine --set token.existingSecret=mine
has_workloads shop-balancer --set site.enabled=false --set 'balancer.backends={web:8000}'

# Texts stay texts, though YAML reads these as numbers.
render '
image: { tag: 20261225 }
token: { existingSecret: 20261226 }
site: { cacheSize: 67108864, extraArgs: [--weight, 1000000] }
postgres: { storageClass: 20261227 }
compare: { args: [--requests, 2000000, --database-cpu, 0.25] }'
appears 7 'image: "calb:20261225"'
appears 3 'name: "20261226"'
appears 1 '"--cache-size=67108864"'
appears 1 '- "1000000"'
appears 1 'storageClassName: "20261227"'
appears 1 '- "2000000"'
appears 1 '- "0.25"'
render 'database: { existingSecret: 20261228, caSecret: 20261229 }'
appears 3 'name: "20261228"'
appears 2 'secretName: "20261229"'
render '{}' no
appears 1 'name: "no"'
refuses 'Put it in quotes' helm template calb --values - <<<'image: { tag: 1234e56 }'
refuses 'Put it in quotes' helm template calb --values - <<<'postgres: { password: 007 }'

# Each image has its own policy. An upgrade that reuses the values of 0.2.0 has none for PostgreSQL.
render '{ image: { pullPolicy: Never }, postgres: { pullPolicy: null } }'
appears 7 'imagePullPolicy: Never'
appears 1 'imagePullPolicy: IfNotPresent'
render 'postgres: { pullPolicy: Always }'
appears 1 'imagePullPolicy: Always'

render 'postgres: { password: "a/b@c d+%" }'
appears 1 "$(printf %s 'postgres://rubis:a%2Fb%40c%20d%2B%25@shop-postgres/rubis' | base64 -w 0)"

# Every container that connects to the database trusts its CA.
render 'database: { url: "postgres://app@db.example/rubis?sslmode=verify-full", caSecret: mine }'
appears 3 'name: CALB_DATABASE_URL'
appears 3 'name: SSL_CERT_FILE'
appears 3 'mountPath: /etc/calb/database'
