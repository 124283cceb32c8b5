#!/usr/bin/env bash
# Nginx, Flume, Kafka, the stream and InfluxDB in one chain, and Grafana's files. Arguments go to pytest.
source "$(dirname "$0")/../lib/common.sh"
source "$ROOT/scripts/lib/fetch.sh"
source "$ROOT/scripts/lib/monitor.sh"

python=$(python_env monitor)/bin/python
if command -v nginx >/dev/null && command -v influxd >/dev/null; then prepare_chain; fi
if command -v npm >/dev/null; then
  GRAFANA_SCHEMA=$(fetched_grafana_schema)
  export GRAFANA_SCHEMA
fi
PYTHONPATH=$ROOT/scripts/monitor "$python" -m pytest -q -ra -p no:cacheprovider \
  --confcutdir="$ROOT/integration-tests/monitor" "$ROOT/integration-tests/monitor" "$@"
