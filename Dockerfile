FROM python:3.11-slim-trixie AS base
ARG PREFIX=/opt/essvi
# Numba files its cache under the CPU's name. Code for no CPU in particular loads on any host.
ENV PATH=$PREFIX/bin:$PATH \
    NUMBA_CPU_NAME=generic \
    PYTHONUNBUFFERED=1

FROM base AS build
ARG PREFIX=/opt/essvi
WORKDIR /source
COPY requirements/runtime.txt ./
RUN python -m venv --without-pip "$PREFIX/venv" \
    && pip --python "$PREFIX/venv/bin/python" install --no-cache-dir --no-deps --requirement runtime.txt
COPY pyproject.toml README.md ./
COPY worker worker
RUN pip --python "$PREFIX/venv/bin/python" install --no-cache-dir --no-deps . \
    && pip --python "$PREFIX/venv/bin/python" check
COPY deploy/image/compile_kernels.py ./
RUN NUMBA_CACHE_DIR="$PREFIX/kernels" "$PREFIX/venv/bin/python" compile_kernels.py
COPY deploy/image/essvi deploy/image/healthcheck $PREFIX/bin/
RUN chmod -R a+rX "$PREFIX" && chmod a+x "$PREFIX"/bin/*

FROM base
ARG PREFIX=/opt/essvi
COPY --from=build $PREFIX $PREFIX
ENV ESSVI_METRICS__HOST=0.0.0.0 \
    ESSVI_METRICS__PORT=9108
USER 10001:10001
EXPOSE 9108
HEALTHCHECK --interval=15s --timeout=5s --start-period=30s CMD ["healthcheck"]
ENTRYPOINT ["essvi"]
CMD ["run"]
