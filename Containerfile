# Untested: no image has been built from this file. docs/install.md says how it is meant to be run.
FROM rust:1.95-bookworm AS build
WORKDIR /scef
COPY . .
RUN cargo build --locked --profile dist --package scef

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --system --uid 10001 --home-dir /var/lib/scef scef \
    && install -d -o scef -m 750 /var/lib/scef
COPY --from=build /scef/target/dist/scef /usr/local/bin/
USER 10001
ENV SCEF_CONFIG=/etc/scef/scef.toml
VOLUME /var/lib/scef
EXPOSE 8080 8081 3868
ENTRYPOINT ["scef"]
CMD ["serve"]
