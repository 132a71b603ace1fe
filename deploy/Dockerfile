# One image for driver, scheduler, workers and explorer. From the repository's root:
#
#     docker build -f deploy/Dockerfile -t gridrisk:local .
FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml README.md ./
COPY gridrisk gridrisk
COPY conf conf
COPY jobs jobs
RUN python -m venv /opt/gridrisk && /opt/gridrisk/bin/pip install --no-cache-dir ".[all]"

FROM python:3.11-slim
COPY --from=build /opt/gridrisk /opt/gridrisk
RUN useradd --uid 10001 --create-home --no-log-init gridrisk && install -d -o gridrisk -g gridrisk /work/storage
# The installed package is read-only, so compiled kernels are kept in the user's home.
ENV PATH="/opt/gridrisk/bin:$PATH" NUMBA_CACHE_DIR=/home/gridrisk/.cache/numba
USER 10001:10001
WORKDIR /work
CMD ["gridrisk", "--help"]
