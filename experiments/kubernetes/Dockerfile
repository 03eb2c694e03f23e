# From the project's root: docker build -f experiments/kubernetes/Dockerfile -t epldist:0.4.0 .
# One image serves the scheduler, the workers and the runner, so that their versions match.
# To match a notebook, pass its Python and its versions as build arguments: see docs/clusters.md.
ARG PYTHON=3.11
FROM python:${PYTHON}-slim
ARG PINS=""

COPY pyproject.toml README.md /src/
COPY epldist /src/epldist
RUN pip install --no-cache-dir "/src[s3]" $PINS \
    && rm -r /src \
    && useradd --uid 1000 --create-home epldist

ENV OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 PYTHONUNBUFFERED=1
USER 1000
WORKDIR /home/epldist
CMD ["epldist", "--help"]
