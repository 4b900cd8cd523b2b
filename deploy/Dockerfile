# One image for the driver, the Dask scheduler and the workers. Build it from the project's root.

FROM python:3.11-slim-bookworm AS build
WORKDIR /src
COPY . .
RUN python -m venv /opt/fewpass \
    && /opt/fewpass/bin/pip install --no-cache-dir --constraint constraints.txt ".[dask]"

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --user-group --create-home fewpass
COPY --from=build /opt/fewpass /opt/fewpass
# numba keeps compiled kernels beside the source by default, where this user cannot write.
ENV PATH=/opt/fewpass/bin:$PATH \
    NUMBA_CACHE_DIR=/tmp/numba \
    PYTHONUNBUFFERED=1
USER 10001:10001
WORKDIR /home/fewpass
CMD ["fewpass", "--help"]
