# From the repository's root: docker build -f deploy/Dockerfile -t cotree:1.0.0 .
FROM python:3.11-slim-bookworm AS base
# numba files its cache under the CPU's name. A generic one lets any host use the kernels built
# here. If you change this variable or the cache's folder at run time, every start compiles again.
ENV NUMBA_CPU_NAME=generic
ENV COTREE_CACHE_DIR=/opt/cotree/kernels

FROM base AS build
# hdrhistogram has no wheel for arm64, so pip compiles it there.
RUN apt-get update && apt-get install -y --no-install-recommends gcc libc6-dev
COPY . /source
RUN sh /source/deploy/install.sh /source /opt/cotree

FROM base
COPY --from=build /opt/cotree /opt/cotree
RUN install -d -o 10001 -g 10001 /var/lib/cotree
USER 10001:10001
ENV PATH=/opt/cotree/bin:$PATH
ENV XDG_DATA_HOME=/var/lib
ENV COTREE_LISTEN=0.0.0.0:7447
EXPOSE 7447
ENTRYPOINT ["cotree"]
CMD ["serve"]
