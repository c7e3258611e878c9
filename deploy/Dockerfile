# From the repository's root: docker build -f deploy/Dockerfile -t replay .
FROM node:22-bookworm AS build
WORKDIR /src
COPY Makefile package.json package-lock.json .npmrc main.ts ./
COPY src src
RUN make build

FROM debian:bookworm-slim
COPY --from=build /src/dist/replay /usr/local/bin/replay
USER 65534:65534
ENTRYPOINT ["replay"]
