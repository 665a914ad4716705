# From the project's root: docker build --file packaging/Dockerfile --tag ringroad .
# docs/guides/containers.md says how to run it.

# The builder needs cargo and a C compiler. The base needs a C library that is no older than the builder's.
ARG BUILDER=rust:1.95-bookworm
ARG BASE=debian:bookworm-slim

FROM $BUILDER AS builder
WORKDIR /source
COPY . .
RUN cargo build --release --locked && install --strip target/release/ringroad /ringroad

FROM $BASE
COPY --from=builder /ringroad /usr/bin/ringroad
# The system's authorities, for a configuration that is fetched over HTTPS and for Redis over TLS.
COPY --from=builder /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
# A number, so that Kubernetes can tell that it is not root.
USER 65532:65532
EXPOSE 3868/tcp 3868/sctp 9868/tcp
ENTRYPOINT ["/usr/bin/ringroad"]
CMD ["run", "--config", "/etc/ringroad/router.yaml"]
