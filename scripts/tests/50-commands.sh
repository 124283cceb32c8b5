#!/usr/bin/env bash
# run.sh through real spark-submit, and the library in real spark-shell on both Sparks.
source "$(dirname "$0")/../lib/common.sh"
source "$ROOT/scripts/lib/fetch.sh"
source "$ROOT/scripts/lib/build.sh"
SPARK3_HOME=$(fetched_spark 3)
SPARK4_HOME=$(fetched_spark 4)
SPARK3_JAR=$(jar 2.12)
SPARK4_JAR=$(jar 2.13)
export SPARK3_HOME SPARK4_HOME SPARK3_JAR SPARK4_JAR
"$(python_env peer)/bin/python" -m pytest -q -ra -p no:cacheprovider "$ROOT/integration-tests/commands" "$@"
