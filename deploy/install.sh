#!/bin/sh
# install.sh SOURCE PREFIX: a virtual environment with Cotree, and its kernels in COTREE_CACHE_DIR.
set -eu
python3 -m venv "$2"
"$2/bin/pip" install --quiet --no-cache-dir "$1[postgres]"
"$2/bin/cotree" compile
cp "$1/deploy/probe.py" "$2"
