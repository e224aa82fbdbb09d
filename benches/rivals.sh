#!/bin/sh
# Compares our cache with no cache and with Redis: on both mixes, with the database on loopback and
# a millisecond away. Then it sets the four results side by side.
#
# Flags go to each `calb compare`. OUT names the folder for the results.
set -eu
root=$(dirname "$0")/..
: "${OUT:=calb-results/rivals}"

for mix in browsing bidding; do
    for latency in 0ms 1ms; do
        "$root/scripts/compare" --scale thesis --cache-size 20% --database-cpu none \
            --policies no-cache,round-robin,redis,redis+near,calb-entity+cooperative,pooled \
            --mix "$mix" --database-latency "$latency" --out "$OUT/$mix-$latency" "$@"
    done
done

cargo run --quiet --profile compare --locked --manifest-path "$root/Cargo.toml" -- report \
    "$OUT/browsing-0ms" "$OUT/browsing-1ms" "$OUT/bidding-0ms" "$OUT/bidding-1ms" \
    --out "$OUT/side-by-side"
