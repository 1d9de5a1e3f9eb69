FROM python:3.11-bookworm AS build
COPY pyproject.toml README.md LICENSE /src/
COPY rt6c /src/rt6c
RUN python -m venv /opt/rt6c && /opt/rt6c/bin/pip install --no-cache-dir "/src[seedlink4]"

FROM python:3.11-slim-bookworm
COPY --from=build /opt/rt6c /opt/rt6c
RUN useradd --uid 10001 --no-create-home --home-dir /var/lib/rt6c rt6c \
    && install -d -o rt6c -g rt6c /var/lib/rt6c /var/cache/rt6c
ENV PATH=/opt/rt6c/bin:$PATH NUMBA_CACHE_DIR=/var/cache/rt6c
USER 10001
WORKDIR /var/lib/rt6c

# numba keys its cache to the CPU, so on another model the first start compiles again.
# The folder stays writable for that, and because numba ignores a cache that it cannot write.
RUN python -m rt6c.precompile

VOLUME /var/lib/rt6c
EXPOSE 5556 8556
# Needs [monitor] on port 8556.
HEALTHCHECK --interval=30s --timeout=10s --start-period=90s CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8556); c.request('GET', '/health'); r = c.getresponse(); print(r.read(1000).decode(errors='replace')); raise SystemExit(r.status != 200)"]
ENTRYPOINT ["rt6c"]
CMD ["run", "/etc/rt6c/rt6c.toml"]
