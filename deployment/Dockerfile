# One image for the client, the scheduler, the workers and the dashboard. From the repository's root:
#   docker build -f deployment/Dockerfile -t dispdask .
FROM python:3.12-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY dispdask dispdask
RUN python -m venv /opt/venv && /opt/venv/bin/pip install --no-cache-dir ".[s3]"

FROM python:3.12-slim-bookworm
COPY --from=build /opt/venv /opt/venv
RUN useradd --create-home --uid 1000 dispdask
# Numba needs a writable cache. The two MALLOC settings keep glibc from handing every temporary array
# back to the system, as Dask's own setting would.
ENV PATH=/opt/venv/bin:$PATH \
    NUMBA_CACHE_DIR=/tmp/numba \
    OMP_NUM_THREADS=1 \
    OPENBLAS_NUM_THREADS=1 \
    MALLOC_TRIM_THRESHOLD_=67108864 \
    MALLOC_MMAP_THRESHOLD_=33554432
USER 1000
WORKDIR /home/dispdask
CMD ["dispdask", "--help"]
