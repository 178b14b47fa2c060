# From the top of the checkout: docker build -f deploy/Dockerfile -t motifwatch .
FROM python:3.11-slim-bookworm AS build
COPY pyproject.toml README.md /source/
COPY motifwatch /source/motifwatch
RUN python -m venv /opt/motifwatch \
    && /opt/motifwatch/bin/pip install --no-cache-dir "/source[fast,avro,protobuf,xml]"

FROM python:3.11-slim-bookworm
COPY --from=build /opt/motifwatch /opt/motifwatch
# Kernels compiled for the builder's own processor would be compiled again on any other.
ENV PATH=/opt/motifwatch/bin:$PATH \
    MOTIFWATCH_CACHE=/var/cache/motifwatch \
    NUMBA_CPU_NAME=generic
RUN useradd --uid 10001 --user-group --no-create-home --shell /usr/sbin/nologin motifwatch \
    && install -d -o motifwatch -g motifwatch /var/cache/motifwatch /var/lib/motifwatch
USER 10001:10001
WORKDIR /var/lib/motifwatch
# The demo runs the whole service, and so compiles every kernel that `run` needs.
RUN motifwatch demo --seconds 0 --no-stay
EXPOSE 8470
ENTRYPOINT ["motifwatch"]
CMD ["run", "--config", "/etc/motifwatch/motifwatch.toml"]
