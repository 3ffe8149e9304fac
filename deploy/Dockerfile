# From the top of the repository: docker build -f deploy/Dockerfile -t onsetd .

FROM python:3.11-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY monitor monitor
COPY simulator simulator
# Numba checks its cache against each source file's time, of which an image keeps only whole seconds.
RUN python -m venv /opt/onsetd \
    && /opt/onsetd/bin/pip install --no-cache-dir --no-compile --constraint constraints.txt . \
    && find /opt/onsetd -name '*.py' -exec touch --date 2020-01-01 {} + \
    && /opt/onsetd/bin/python -m compileall -qq -j 0 /opt/onsetd/lib

FROM python:3.11-slim-bookworm
COPY --from=build /opt/onsetd /opt/onsetd
RUN useradd --uid 10001 --home-dir /var/lib/onsetd onsetd \
    && install -d -o onsetd -g onsetd /var/lib/onsetd /var/cache/onsetd
USER 10001:10001
# Code compiled for the builder's own processor would be compiled again on any other.
ENV PATH=/opt/onsetd/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/onsetd/numba \
    NUMBA_CPU_NAME=generic \
    XDG_CACHE_HOME=/var/cache
# A second of the demo compiles every kernel, and builds the default model's tables.
RUN onsetd demo --duration 1
ENV ONSETD_DATA_DIR=/var/lib/onsetd \
    ONSETD_HTTP__ADDRESS=0.0.0.0:8320
VOLUME /var/lib/onsetd
EXPOSE 8320
HEALTHCHECK --start-period=60s CMD ["python", "-c", "import urllib.request as u; u.urlopen('http://127.0.0.1:8320/healthz', timeout=5)"]
ENTRYPOINT ["onsetd"]
CMD ["run", "/etc/onsetd/onsetd.toml"]
