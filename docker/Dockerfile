# From the repository's root: docker build -f docker/Dockerfile -t bpgate .

# Needs Rust, a C compiler, make, Perl and a static C library.
ARG BUILD_IMAGE=rust:1.95-bookworm
# The binary is static, so any base will do.
ARG RUNTIME_IMAGE=scratch
# Needs a shell.
ARG NODE_IMAGE=busybox:1.37

FROM ${BUILD_IMAGE} AS build
WORKDIR /src
COPY . .
RUN cargo rustc --locked --release --package bpgate --bin bpgate -- -C target-feature=+crt-static -C strip=symbols \
    && install -D target/release/bpgate /out/usr/bin/bpgate \
    && install -D -m 644 -t /out/usr/share/doc/bpgate LICENSE-APACHE LICENSE-MIT \
    && install -d -o 65532 -g 65532 /out/var/lib/bpgate

# What the compose stack's nodes run in.
FROM ${NODE_IMAGE} AS node
COPY --from=build /out/ /
USER 65532:65532
WORKDIR /var/lib/bpgate

FROM ${RUNTIME_IMAGE} AS gateway
LABEL org.opencontainers.image.title="bpgate" \
      org.opencontainers.image.description="A BPSec security gateway between two delay-tolerant networks" \
      org.opencontainers.image.licenses="MIT OR Apache-2.0"
COPY --from=build /out/ /
USER 65532:65532
WORKDIR /var/lib/bpgate
EXPOSE 4556 9464
HEALTHCHECK --interval=10s --timeout=5s --start-period=10s CMD ["/usr/bin/bpgate", "health"]
ENTRYPOINT ["/usr/bin/bpgate"]
CMD ["run", "--config", "/etc/bpgate/gateway.yaml"]
