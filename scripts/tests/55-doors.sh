#!/usr/bin/env bash
# The same rows through a file, a pipe, HTTP, transform, the stream and ONNX. Arguments go to pytest.
source "$(dirname "$0")/../lib/common.sh"
source "$ROOT/scripts/lib/fetch.sh"
source "$ROOT/scripts/lib/build.sh"
source "$ROOT/scripts/lib/monitor.sh"

python=$(python_env peer)/bin/python
need_jdk
FIRESTEEL_LAUNCHER=$(launcher)
FIRESTEEL_JAR=$(jar 2.12)
KAFKA_HOME=$(fetched_kafka)
SPARK_HOME=$(fetched_spark 3)
export FIRESTEEL_LAUNCHER FIRESTEEL_JAR KAFKA_HOME SPARK_HOME FIRESTEEL_HOME=$ROOT FIRESTEEL_PROVIDE=$ROOT/scripts/provide.sh
# The Python package runs from its sources, and asks for its version as if it were installed.
mkdir -p "$BUILT/python/firesteel-0.dist-info"
printf 'Name: firesteel\nVersion: 0\n' >"$BUILT/python/firesteel-0.dist-info/METADATA"
export PYTHONPATH=$ROOT/python:$BUILT/python:$ROOT/scripts/monitor SPARK_LOCAL_IP=127.0.0.1
"$python" -m pytest -q -ra --tb=short --disable-warnings -p no:cacheprovider "$ROOT/integration-tests/doors" "$@"
