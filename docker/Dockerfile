ARG RUST_IMAGE=rust:1-bookworm
ARG RUNTIME_IMAGE=debian:bookworm-slim

FROM ${RUST_IMAGE} AS build
ARG PROFILE=release
COPY . /source
RUN cargo install --locked --path /source --profile "${PROFILE}" --root /installed && rm -rf /source/target

FROM ${RUNTIME_IMAGE}
COPY docker/healthy.sh /usr/local/bin/healthy
# The script has the mode that the clone gave it, which may shut other users out.
RUN chmod 755 /usr/local/bin/healthy \
    && useradd --uid 10001 --no-create-home calb \
    && install -d -o calb -m 700 /state /results
# The slim image has no root certificates.
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /installed/bin/calb /usr/local/bin/calb
USER calb
# The cluster's token is made there on first use.
ENV XDG_STATE_HOME=/state
ENTRYPOINT ["calb"]
