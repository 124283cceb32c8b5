#!/usr/bin/env bash
# Usage: ./run.sh soak [KILLS [SEED]]
# Trains one small job again and again, and kills a rank or the driver at KILLS seeded moments (default: 100).
# It fails unless every run ends with the weights of an unbroken one.
source "$(dirname "$0")/../lib/common.sh"
source "$ROOT/scripts/lib/fetch.sh"
usage_if_asked "$@"
[[ ${1:-100} =~ ^[1-9][0-9]*$ && ${2:-1} =~ ^[0-9]+$ ]] || die "KILLS and SEED must be whole numbers: see --help"
"$(python_env peer)/bin/python" "$ROOT/integration-tests/cluster/soak.py" "${1:-100}" "${2:-1}"
