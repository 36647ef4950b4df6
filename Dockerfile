# docker build --build-arg VERSION="$(scripts/version)" -t bgpspf .
# docs/deploy.md says how to run it.

# Any image with Go and a shell.
ARG BUILDER=golang:1.26

FROM ${BUILDER} AS build
WORKDIR /src
COPY . .
ARG VERSION
RUN CGO_ENABLED=0 go build -trimpath -buildvcs=false \
    -ldflags "-s -w -X github.com/bgpspf/bgpspf/internal/version.release=${VERSION}" \
    -o /out/bgpspf ./cmd/bgpspf

FROM scratch
COPY --from=build /out/bgpspf /usr/bin/bgpspf
COPY LICENSE /usr/share/doc/bgpspf/LICENSE
VOLUME /var/lib/bgpspf
HEALTHCHECK --interval=5s --timeout=5s --start-period=30s CMD ["/usr/bin/bgpspf", "health"]
ENTRYPOINT ["/usr/bin/bgpspf"]
# The image has no configuration: on a host's network, no guess at the ports is safe.
CMD ["daemon", "-f", "/etc/bgpspf/bgpspf.toml"]
