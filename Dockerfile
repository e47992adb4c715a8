FROM python:3.11.14-slim-bookworm AS base

FROM base AS build
WORKDIR /source
# .dockerignore lets in only what the package is made of.
COPY . .
RUN python -m venv /opt/digester \
    && /opt/digester/bin/pip install --no-cache-dir -c constraints.txt .

FROM base
# A new volume takes its owner from the folder that it is mounted on.
RUN groupadd --gid 10001 digester \
    && useradd --uid 10001 --gid 10001 --no-log-init --home-dir /tmp digester \
    && install -d -o 10001 -g 10001 /data /secrets
COPY --from=build /opt/digester /opt/digester
ENV PATH=/opt/digester/bin:$PATH PYTHONUNBUFFERED=1
# By number, so that Kubernetes can tell that it is not root.
USER 10001:10001
WORKDIR /data
EXPOSE 8000
# It works with and without TLS.
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s \
    CMD ["python", "-m", "controller_service.serving.probe", "127.0.0.1:8000"]
# No shell stands between: SIGTERM must reach the service, which then parks the pumps.
ENTRYPOINT ["digester"]
CMD ["run", "/etc/digester/config.toml", "--listen", "0.0.0.0:8000", "--data-dir", "/data"]
