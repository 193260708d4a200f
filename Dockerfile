FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY requirements/runtime.lock ./
RUN python -m venv /opt/pulsefeed \
    && /opt/pulsefeed/bin/pip install --no-cache-dir --require-hashes -r runtime.lock
COPY pyproject.toml README.md ./
COPY migrations migrations
COPY service service
RUN /opt/pulsefeed/bin/pip install --no-cache-dir --no-deps .

FROM python:3.11-slim-bookworm
# The compiler stays in the image: kernels are built at start, for the processor they run on.
# Its version is not pinned, because Debian withdraws a package once it has a security fix.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends gcc libc6-dev \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --home-dir /var/lib/pulsefeed --no-create-home pulsefeed \
    && install -d -o pulsefeed -g pulsefeed -m 700 /var/lib/pulsefeed
COPY --from=build /opt/pulsefeed /opt/pulsefeed
ENV PATH=/opt/pulsefeed/bin:$PATH \
    PULSEFEED_HOST=0.0.0.0 \
    PULSEFEED_PORT=8000 \
    PULSEFEED_DATA_DIR=/var/lib/pulsefeed/data \
    PULSEFEED_CACHE_DIR=/var/lib/pulsefeed/kernels
USER 10001
WORKDIR /var/lib/pulsefeed

# An image whose kernels do not compile would fall back to the interpreter, so fail the build.
RUN python -c "from pulsefeed.cycle.run import warm_up; warm_up('ecoli')" \
    && ls "$PULSEFEED_CACHE_DIR"/*.so \
    && rm -r "$PULSEFEED_CACHE_DIR"

VOLUME /var/lib/pulsefeed
EXPOSE 8000
HEALTHCHECK --interval=30s --timeout=10s --start-period=120s CMD ["python", "-c", \
    "import os, httpx; httpx.get('http://127.0.0.1:%s/readyz' % os.environ['PULSEFEED_PORT'], trust_env=False).raise_for_status()"]
ENTRYPOINT ["pulsefeed"]
CMD ["serve"]
