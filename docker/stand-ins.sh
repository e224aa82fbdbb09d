#!/usr/bin/env bash
# Builds stand-ins for the official Rust, Debian and PostgreSQL images from Debian's packages and
# this machine's Rust toolchain, for an engine that can reach no registry. It needs root,
# debootstrap and micromamba. If the variable BUILT names a calb binary, the image `built` takes
# the Rust image's place. It installs that binary and compiles nothing.
set -euo pipefail
cd "$(dirname "$0")/.."

# Each image is stamped with a hash of what it was built from. That includes the lock file, because
# the Rust image holds the crates.
stamp=$(cat Cargo.lock docker/stand-ins.sh | sha256sum | cut -c1-16)

# is_current NAME: whether that stand-in exists and has the stamp.
is_current() {
    [ "$(docker image inspect -f '{{.Comment}}' "calb-stand-in-$1" 2>/dev/null)" = "$stamp" ]
}

all_are_current() {
    is_current debian || return 1
    is_current postgres || return 1
    is_current postgres-18 || return 1
    # The image for BUILT is made anew each time, below.
    [ -n "${BUILT:-}" ] || is_current rust
}

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
root=$work/root
suite=bookworm
# The Rust image has root certificates, and the Debian image has none.
roots=/etc/ssl/certs/ca-certificates.crt

# import DIRECTORY NAME [docker import's flags]
import() {
    tar -C "$1" -c . | docker import -m "$stamp" "${@:3}" - "calb-stand-in-$2" >/dev/null
}

# with_packages DIRECTORY PACKAGE...: makes a copy of the base system with those installed.
with_packages() {
    cp -a "$root" "$1"
    if ! DEBIAN_FRONTEND=noninteractive chroot "$1" \
        apt-get install -qq --no-install-recommends "${@:2}" >>"$work/log" 2>&1; then
        tail "$work/log" >&2
        return 1
    fi
    chroot "$1" apt-get clean
}

# Makes the minimal Debian system that the images start from.
base() {
    if ! debootstrap --variant=minbase "$suite" "$root" >"$work/log" 2>&1; then
        tail "$work/log" >&2
        return 1
    fi
    # Packages install without fsync, and without their documents and translations.
    echo force-unsafe-io >"$root/etc/dpkg/dpkg.cfg.d/unsafe-io"
    printf 'path-exclude=/usr/share/%s/*\n' doc locale >"$root/etc/dpkg/dpkg.cfg.d/slim"
    rm -rf "$root"/usr/share/{doc,locale}/*
    # Installing a package must neither start a service nor create a PostgreSQL cluster.
    printf '#!/bin/sh\nexit 101\n' | install -m 755 /dev/stdin "$root/usr/sbin/policy-rc.d"
    install -D /dev/stdin "$root/etc/postgresql-common/createcluster.d/none.conf" \
        <<<'create_main_cluster = false'
    chroot "$root" apt-get clean
}

# import_postgres DIRECTORY NAME PROGRAMS VOLUME: adds an entry point that takes the official one's
# variables. As in the official images, the user postgres owns its home and the volume.
import_postgres() {
    chroot "$1" install -d -o postgres -g postgres -m 1777 /var/lib/postgresql "$4"
    install -m 755 /dev/stdin "$1/usr/local/bin/docker-entrypoint.sh" <<'EOF'
#!/bin/bash
set -eu
if [ ! -s "$PGDATA/PG_VERSION" ]; then
    initdb -U "$POSTGRES_USER" --pwfile=<(printf '%s\n' "$POSTGRES_PASSWORD") --encoding=UTF8 --no-sync
    echo "CREATE DATABASE $POSTGRES_DB" | postgres --single postgres
    echo 'host all all all scram-sha-256' >>"$PGDATA/pg_hba.conf"
    echo "listen_addresses = '*'" >>"$PGDATA/postgresql.conf"
fi
exec "$@"
EOF
    import "$1" "$2" -c 'ENTRYPOINT ["docker-entrypoint.sh"]' -c "VOLUME $4" \
        -c "ENV PATH=/usr/local/bin:/usr/sbin:/usr/bin:$3"
}

# Debian's PostgreSQL, laid out as the official images are up to version 17.
postgres() {
    local image=$work/postgres programs
    with_packages "$image" postgresql
    programs=$(echo "$image"/usr/lib/postgresql/*/bin)
    import_postgres "$image" postgres "${programs#"$image"}" /var/lib/postgresql/data
}

# From version 18 on, the official image has no /var/lib/postgresql/data.
postgres_18() {
    local image=$work/postgres-18 prefix
    prefix=$(scripts/tools postgresql-18)
    cp -a "$root" "$image"
    # The programs have their directory built in.
    cp -a --parents "$prefix" "$image"
    chroot "$image" useradd --system --home-dir /var/lib/postgresql postgres
    import_postgres "$image" postgres-18 "$prefix/bin" /var/lib/postgresql
}

# The Rust image, with the toolchain and all the crates that the build needs.
rust() {
    local image=$work/rust toolchain
    toolchain=$(rustc --print sysroot)
    with_packages "$image" gcc libc6-dev
    install -D -m 644 $roots "$image$roots"
    cp -a "$toolchain/bin/cargo" "$toolchain/bin/rustc" "$image/usr/local/bin"
    cp -a "$toolchain/lib/." "$image/usr/local/lib"
    # A container may reach no registry either. The crates are in an archive, and the build in a
    # volume, because some storage drivers look at every file of an image after each step.
    cargo vendor --quiet --locked "$work/vendor" >/dev/null
    tar -C "$work" -cf "$image/vendor.tar" vendor
    install -D /dev/stdin "$image/.cargo/config.toml" <<'EOF'
source.crates-io.replace-with = "vendor"
source.vendor.directory = "/build/vendor"
build = { target-dir = "/build/target", incremental = false }
EOF
    install -m 755 /dev/stdin "$image/usr/local/sbin/cargo" <<'EOF'
#!/bin/sh
mkdir -p /build && tar -C /build -xf /vendor.tar && /usr/local/bin/cargo "$@" && rm -rf /build/*
EOF
    import "$image" rust -c 'VOLUME /build'
}

# The Rust image for BUILT. Its cargo compiles nothing: it checks that it was given the sources
# that BUILT was made from, and then installs BUILT.
built() {
    local image=$work/built source
    install -D "$BUILT" "$image/built/calb"
    install -D -m 644 $roots "$image$roots"
    # The compiler's .d files name every source file that it read.
    sed -n 's/^\([^/#].*\):$/\1/p' "$(dirname "$BUILT")"/deps/calb*.d | sort -u |
        while read -r source; do
            if [ -f "$source" ]; then
                sha256sum "$source"
            fi
        done >"$image/built/sources"
    install -D /dev/stdin "$image/usr/local/bin/cargo" <<'EOF'
#!/bin/sh
cd /source && sha256sum --check --quiet /built/sources &&
    install -D /built/calb /installed/bin/calb
EOF
    printf 'FROM calb-stand-in-debian\nCOPY . /\n' >"$image/Dockerfile"
    docker build --quiet --tag calb-stand-in-built "$image" >/dev/null
}

if ! all_are_current; then
    echo 'Building stand-in base images' >&2
    base
    postgres &
    if [ -z "${BUILT:-}" ]; then
        rust
    fi
    postgres_18
    wait $!
    import "$root" debian
fi
if [ -f "${BUILT:-}" ]; then
    built
fi
