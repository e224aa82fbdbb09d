#!/bin/sh
# Compares our cache with no cache and with Redis: on both mixes, with the database on loopback and
# a millisecond away. Then it sets the four results side by side.
#
# OUT names the folder for the results.
set -eu
root=$(dirname "$0")/..
: "${OUT:=calb-results/rivals}"

# compare MIX WARM_UP_REQUESTS
compare() {
    mix=$1
    warm_up=$2
    for latency in 0ms 1ms; do
        "$root/scripts/compare" --scale thesis --cache-size 20% --database-cpu none --rounds 30 \
            --policies no-cache,round-robin,redis,redis+near,calb-entity+cooperative,pooled \
            --mix "$mix" --warm-up-requests "$warm_up" --database-latency "$latency" \
            --out "$OUT/$mix-$latency"
    done
}

compare browsing 600000
# Writes keep emptying the caches, so their hit rates level off sooner.
compare bidding 300000

cargo run --quiet --profile compare --locked --manifest-path "$root/Cargo.toml" -- report \
    "$OUT/browsing-0ms" "$OUT/browsing-1ms" "$OUT/bidding-0ms" "$OUT/bidding-1ms" \
    --out "$OUT/side-by-side"
