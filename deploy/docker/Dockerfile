# From the project's root: docker build --file deploy/docker/Dockerfile --tag wearline:0.1.0 .

FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/source/target \
    cargo build --release --locked --features vendored-openssl \
    && install -D target/release/wearline /image/usr/bin/wearline \
    && install -d /data

FROM debian:bookworm-slim
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /image/ /
COPY --from=build --chown=65532:65532 /data /var/lib/wearline
COPY deploy/docker/wearline.toml /etc/wearline/
ENV SSL_CERT_FILE=/etc/ssl/certs/ca-certificates.crt
USER 65532:65532
VOLUME /var/lib/wearline
EXPOSE 8080
ENTRYPOINT ["wearline"]
CMD ["run", "--config", "/etc/wearline/wearline.toml", "--log-format", "json"]
