# One image for the scheduler, the workers and the command. Build it from the top of the checkout:
#
#     docker build --file deploy/docker/Dockerfile --tag bgsmtr-dask .

FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY bgsmtr_dask bgsmtr_dask
# `all` includes the extra `brain`, for the report's pictures and for --adjacency anatomical.
RUN python -m venv /opt/bgsmtr && /opt/bgsmtr/bin/pip install --no-cache-dir --constraint constraints.txt ".[all]"

FROM python:3.11-slim
COPY --from=build /opt/bgsmtr /opt/bgsmtr
# Any user ID can run it. Workers must not pause at high memory: a command checks first that its tasks fit.
ENV PATH=/opt/bgsmtr/bin:$PATH \
    HOME=/tmp \
    DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE=False
USER 1000:1000
WORKDIR /data
CMD ["bgsmtr", "--help"]
