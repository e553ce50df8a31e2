ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS build
# Comma-separated: broker lets the demo run its own, mavlink reads autopilots.
ARG EXTRAS=broker
WORKDIR /source
COPY constraints.txt pyproject.toml README.md ./
COPY adapters adapters
COPY service service
# Wheels only: the base has no compiler, and a small board no time to use one.
RUN python3 -m venv /opt/magwatch \
    && /opt/magwatch/bin/pip install --no-cache-dir --only-binary :all: \
        --constraint constraints.txt ".[${EXTRAS}]"

FROM ${BASE}
RUN groupadd --gid 10001 magwatch \
    && useradd --uid 10001 --gid magwatch --groups dialout --no-log-init \
        --home-dir /var/lib/magwatch --shell /usr/sbin/nologin magwatch \
    && install --directory --owner magwatch --group magwatch /var/lib/magwatch
COPY --from=build /opt/magwatch /opt/magwatch
ENV PATH=/opt/magwatch/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    OPENBLAS_NUM_THREADS=1 \
    HEALTH_PORT=9464
# By number, so that an orchestrator can tell that it is not root.
USER 10001
WORKDIR /var/lib/magwatch
VOLUME /var/lib/magwatch
EXPOSE 9464
HEALTHCHECK --interval=30s --timeout=10s --start-period=60s CMD ["python3", "-c", \
    "import http.client, os, sys; \
service = http.client.HTTPConnection('127.0.0.1', int(os.environ['HEALTH_PORT']), timeout=8); \
service.request('GET', '/healthz'); \
sys.exit(service.getresponse().status != 200)"]
ENTRYPOINT ["magwatch"]
CMD ["run", "/etc/magwatch/magwatch.toml"]
