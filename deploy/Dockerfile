# From the project's root: docker build -f deploy/Dockerfile -t wpfsweep .
FROM python:3.13-slim

COPY . /src
RUN pip install --no-cache-dir --constraint /src/constraints.txt "/src[s3]" \
    && rm -r /src \
    && useradd --create-home --uid 1000 wpfsweep

ENV NUMBA_CACHE_DIR=/tmp/numba MPLCONFIGDIR=/tmp/matplotlib PYTHONSAFEPATH=1 DO_NOT_TRACK=1
USER wpfsweep
WORKDIR /sweeps
CMD ["wpfsweep", "--help"]
