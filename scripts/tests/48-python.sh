#!/usr/bin/env bash
# The wheel on both Sparks, in a real notebook, and against a real MLflow server. Arguments go to pytest.
# FIRESTEEL_SLOW_TESTS=1 adds the turbofan example, and installs into new virtual environments, from git too.
source "$(dirname "$0")/../lib/common.sh"
source "$ROOT/scripts/lib/fetch.sh"
python_env notebook >/dev/null &
FIRESTEEL_WHEEL=$("$ROOT/run.sh" package --wheel --output_dir "$ROOT/target/package")
export FIRESTEEL_WHEEL
wait
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
unset SPARK_HOME "${!MLFLOW_@}"

# with_wheel ENVIRONMENT TEST...: runs tests in that environment, with the wheel installed beside it.
with_wheel() {
  local bin
  bin=$(python_env "$1")/bin
  "$bin/python" -m pip install -q --disable-pip-version-check --no-deps --target "$scratch/$1" "$FIRESTEEL_WHEEL"
  PATH=$scratch/$1/bin:$bin:$PATH PYTHONPATH=$scratch/$1 "$bin/python" -m pytest -q -ra --tb=short --durations=5 \
    --disable-warnings -p no:cacheprovider "${@:2}"
}

tests=$ROOT/integration-tests/python
with_wheel notebook "$tests" "$@"
# That one has Spark 4, and the peer's has 3.5.
(($#)) || with_wheel peer "$tests/test_api.py" "$tests/test_onnx.py" -k 'not the_command and not without_the_jar'
