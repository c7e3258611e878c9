# From the repository's root: docker build -f deploy/Dockerfile -t replay .
FROM node:22-bookworm AS build
WORKDIR /src
COPY Makefile package.json package-lock.json .npmrc main.ts ./
COPY src src
COPY scripts/notices.js scripts/
RUN make build && node scripts/notices.js >dist/NOTICES.txt

FROM debian:bookworm-slim
COPY --from=build /src/dist/replay /usr/local/bin/replay
COPY --from=build /src/dist/NOTICES.txt /usr/share/doc/replay/
USER 65534:65534
ENTRYPOINT ["replay"]
