ARG BASE_IMAGE=python:3.11-slim-bookworm

FROM ${BASE_IMAGE} AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_DEFAULT_TIMEOUT=180
WORKDIR /source

# Behind a proxy that signs with its own authority, add: --secret id=ca,src=BUNDLE.crt
COPY requirements/image.txt requirements/build.txt ./
RUN --mount=type=secret,id=ca \
    if [ -s /run/secrets/ca ]; then export PIP_CERT=/run/secrets/ca; fi \
    && python -m venv /opt/build \
    && /opt/build/bin/pip install --quiet --no-deps --require-hashes -r build.txt \
    && python -m venv --without-pip /opt/venv \
    && /opt/build/bin/pip --python /opt/venv/bin/python install \
        --quiet --no-compile --no-deps --require-hashes -r image.txt \
    && find /opt/venv -type d -name tests -prune -exec rm -r {} + \
    && /opt/venv/bin/python -m compileall -q -j 0 --invalidation-mode unchecked-hash /opt/venv/lib

# numba matches a cached kernel to its source by the file's time. Apptainer keeps whole seconds
# only, so the time is made one.
COPY pyproject.toml README.md LICENSE ./
COPY bidsconn bidsconn
RUN /opt/build/bin/hatchling build -t wheel \
    && /opt/build/bin/pip --python /opt/venv/bin/python install --quiet --no-compile --no-deps dist/*.whl \
    && find /opt/venv/lib/*/site-packages/bidsconn -name '*.py' -exec touch -d @1700000000 {} + \
    && /opt/venv/bin/python -m compileall -q --invalidation-mode unchecked-hash /opt/venv/lib/*/site-packages/bidsconn

# -P imports the installed package and not the source here: numba's cache goes by the path.
COPY container/compile_kernels.py container/fetch_templates.py ./
RUN NUMBA_CACHE_DIR=/opt/venv/share/bidsconn/kernels NUMBA_CPU_NAME=generic \
    /opt/venv/bin/python -P compile_kernels.py

# --build-arg FETCH_TEMPLATES=0 builds without reaching TemplateFlow.
ARG FETCH_TEMPLATES=1
RUN --mount=type=secret,id=ca \
    if [ -s /run/secrets/ca ]; then export REQUESTS_CA_BUNDLE=/run/secrets/ca; fi \
    && if [ "$FETCH_TEMPLATES" = 1 ]; then \
        TEMPLATEFLOW_HOME=/opt/venv/share/bidsconn/templateflow \
        /opt/venv/bin/python -P fetch_templates.py; \
    fi \
    && chmod -R a+rX /opt/venv/share

FROM ${BASE_IMAGE}
ARG VERSION=unreleased
ARG REVISION=unknown
LABEL org.opencontainers.image.title="bidsconn" \
      org.opencontainers.image.description="A BIDS App for directed brain connectivity" \
      org.opencontainers.image.licenses="Apache-2.0" \
      org.opencontainers.image.version="${VERSION}" \
      org.opencontainers.image.revision="${REVISION}"
COPY --from=build /opt/venv /opt/venv
ENV PATH="/opt/venv/bin:${PATH}" PYTHONNOUSERSITE=1 LANG=C.UTF-8
ENTRYPOINT ["/opt/venv/bin/bidsconn"]
CMD ["--help"]
