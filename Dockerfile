# docs/guides/running-in-a-container.md says how to use this.
# The first image has a compiler, in case npm finds no prebuilt sqlite3. Both need the same Node and C library.
ARG BUILD_IMAGE=docker.io/library/node:24-trixie
ARG RUN_IMAGE=docker.io/library/node:24-trixie-slim

FROM ${BUILD_IMAGE} AS build
WORKDIR /opt/fleet-auth
COPY . .
RUN npm ci && npm prune --omit=dev --ignore-scripts

FROM ${RUN_IMAGE}
WORKDIR /opt/fleet-auth
COPY --from=build /opt/fleet-auth/node_modules node_modules
COPY --from=build /opt/fleet-auth/dist dist
COPY --from=build /opt/fleet-auth/examples examples
COPY --from=build /opt/fleet-auth/package.json /opt/fleet-auth/LICENSE ./
RUN node -e "require('sqlite3')" \
  && chmod +x dist/cli/main.js \
  && ln -s /opt/fleet-auth/dist/cli/main.js /usr/local/bin/fleet-auth \
  && install -d -o 1000 -g 1000 -m 700 /var/lib/fleet-auth

USER 1000:1000
WORKDIR /var/lib/fleet-auth
VOLUME /var/lib/fleet-auth
ENV HOST=0.0.0.0
EXPOSE 4003
HEALTHCHECK --timeout=10s --start-period=60s CMD ["node", "/opt/fleet-auth/dist/cli/health-check.js"]
# No shell stands before the server, so it gets the signals.
ENTRYPOINT ["fleet-auth"]
CMD ["serve"]
