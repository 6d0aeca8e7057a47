FROM rust:1.95-trixie AS build
WORKDIR /source
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/source/target \
    cargo build --release --locked --bin clearing \
    && install -D target/release/clearing /image/usr/local/bin/clearing \
    && install -d -o 65532 -g 65532 /image/var/lib/clearing

# The program needs only the C library: time zones and the console are compiled in.
FROM gcr.io/distroless/cc-debian13:nonroot
COPY --from=build /image/usr/local/bin/clearing /usr/local/bin/clearing
COPY --from=build --chown=65532:65532 /image/var/lib/clearing /var/lib/clearing
USER 65532:65532
VOLUME /var/lib/clearing
EXPOSE 50051 8443
ENTRYPOINT ["/usr/local/bin/clearing"]
CMD ["--help"]
