# shellcheck shell=bash
# Chooses the base images. The smoke tests source this file.

# is_available IMAGE: whether Docker has it, or can pull it.
is_available() {
    docker image inspect "$1" >/dev/null 2>&1 ||
        timeout 120 docker pull --quiet "$1" >/dev/null 2>&1
}

# default_image VARIABLE: prints the image that the Compose file uses when the variable is not set.
default_image() {
    sed -n "s/.*{$1:-\(.*\)}$/\1/p" compose.yaml
}

# Exports the variables that name the images, and describes the choice in `bases`.
choose_bases() {
    export RUST_IMAGE=${RUST_IMAGE:-$(default_image RUST_IMAGE)}
    export RUNTIME_IMAGE=${RUNTIME_IMAGE:-$(default_image RUNTIME_IMAGE)}
    export POSTGRES_IMAGE=${POSTGRES_IMAGE:-$(default_image POSTGRES_IMAGE)}
    if is_available "$RUNTIME_IMAGE" && is_available "$POSTGRES_IMAGE"; then
        export POSTGRES_18_IMAGE=postgres:18
        export bases="$RUNTIME_IMAGE and $POSTGRES_IMAGE"
        return
    fi

    docker/stand-ins.sh
    RUST_IMAGE=calb-stand-in-rust
    if [ -n "${BUILT:-}" ]; then
        RUST_IMAGE=calb-stand-in-built
    fi
    RUNTIME_IMAGE=calb-stand-in-debian
    POSTGRES_IMAGE=calb-stand-in-postgres
    export POSTGRES_18_IMAGE=calb-stand-in-postgres-18
    export bases='stand-in images'
}
