FROM python:3.11-slim

# KubeRay's probes call wget. They and RayJob talk to servers that only ray[default] has.
RUN apt-get update && apt-get install -y --no-install-recommends wget && rm -rf /var/lib/apt/lists/*
COPY pyproject.toml README.md /src/
COPY netopt /src/netopt
RUN pip install --no-cache-dir /src 'ray[default]'

# Anyone may write to HOME, so that the image works as whichever user owns a mounted folder.
# KubeRay runs `ray start` itself. The file keeps that from asking cloud metadata addresses, and the
# variables keep it from sending reports.
RUN useradd --uid 1000 --create-home netopt && chmod 1777 /home/netopt \
    && echo '{}' > /home/netopt/ray_bootstrap_config.yaml
ENV HOME=/home/netopt NETOPT_CACHE_DIR=/tmp/netopt-cache \
    RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9
USER netopt
WORKDIR /work
CMD ["netopt", "--help"]
