#!/usr/bin/env bash
# Builds stand-ins for the official Rust, Debian and PostgreSQL images from Debian's packages and
# this machine's Rust toolchain, for an engine that can reach no registry. It needs root and debootstrap.
set -euo pipefail
cd "$(dirname "$0")/.."

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
root=$work/root
suite=bookworm

exists() { docker image inspect "calb-stand-in-$1" >/dev/null 2>&1; }

# import DIRECTORY NAME [docker import's flags]
import() { tar -C "$1" -c . | docker import "${@:3}" - "calb-stand-in-$2" >/dev/null; }

# with_packages DIRECTORY PACKAGE...: a copy of the base system with those installed.
with_packages() {
    cp -a "$root" "$1"
    DEBIAN_FRONTEND=noninteractive chroot "$1" apt-get install -qq --no-install-recommends "${@:2}" >>"$work/log" 2>&1 ||
        { tail "$work/log" >&2 && return 1; }
    chroot "$1" apt-get clean
}

base() {
    debootstrap --variant=minbase "$suite" "$root" >"$work/log" 2>&1 || { tail "$work/log" >&2 && return 1; }
    echo force-unsafe-io >"$root/etc/dpkg/dpkg.cfg.d/unsafe-io"
    printf '#!/bin/sh\nexit 101\n' | install -m 755 /dev/stdin "$root/usr/sbin/policy-rc.d"
    install -D /dev/stdin "$root/etc/postgresql-common/createcluster.d/none.conf" <<<'create_main_cluster = false'
    chroot "$root" apt-get clean
}

# It takes the official image's variables.
postgres() {
    local image=$work/postgres
    with_packages "$image" postgresql
    chroot "$image" install -d -o postgres -g postgres -m 700 /var/lib/postgresql/data
    install -m 755 /dev/stdin "$image/usr/local/bin/entrypoint" <<'EOF'
#!/bin/bash
set -eu
PATH=$(echo /usr/lib/postgresql/*/bin):$PATH
if [ ! -s "$PGDATA/PG_VERSION" ]; then
    initdb -U "$POSTGRES_USER" --pwfile=<(echo "$POSTGRES_PASSWORD") --encoding=UTF8 --no-sync
    echo "CREATE DATABASE $POSTGRES_DB" | postgres --single postgres
    echo 'host all all all scram-sha-256' >>"$PGDATA/pg_hba.conf"
    echo "listen_addresses = '*'" >>"$PGDATA/postgresql.conf"
fi
exec "$@"
EOF
    import "$image" postgres -c 'ENTRYPOINT ["/usr/local/bin/entrypoint"]'
}

compiler() {
    local image=$work/compiler toolchain
    toolchain=$(rustc --print sysroot)
    with_packages "$image" gcc libc6-dev
    cp -a "$toolchain/bin/cargo" "$toolchain/bin/rustc" "$image/usr/local/bin"
    cp -a "$toolchain/lib/." "$image/usr/local/lib"
    import "$image" compiler
}

if ! { exists debian && exists postgres && exists compiler; }; then
    echo 'Building stand-in base images' >&2
    base
    postgres &
    compiler
    wait $!
    import "$root" debian
fi

# The crates go into the image, since a container may reach no registry either.
mkdir "$work/rust"
cargo vendor --quiet --locked "$work/rust/vendor" >/dev/null
printf '[source.crates-io]\nreplace-with = "vendor"\n[source.vendor]\ndirectory = "/cargo/vendor"\n' >"$work/rust/config.toml"
printf 'FROM calb-stand-in-compiler\nENV CARGO_HOME=/cargo\nCOPY . /cargo\n' >"$work/rust/Dockerfile"
docker build --quiet --tag calb-stand-in-rust "$work/rust" >/dev/null
