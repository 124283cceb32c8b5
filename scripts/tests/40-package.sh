#!/usr/bin/env bash
# The package, away from the checkout and its tools; and its results in real PyTorch, onnxruntime and TensorBoard.
source "$(dirname "$0")/../lib/common.sh"
source "$ROOT/scripts/lib/fetch.sh"
FIRESTEEL_PACKAGE=$("$ROOT/run.sh" package --libtorch --output_dir "$ROOT/target/package")
FIRESTEEL_SPARK3=$(fetched_spark 3)
FIRESTEEL_SPARK4=$(fetched_spark 4)
export FIRESTEEL_PACKAGE FIRESTEEL_SPARK3 FIRESTEEL_SPARK4 PYTHONPATH=$ROOT/peer:$ROOT/rust/parity/reference
"$(python_env peer)/bin/python" -m pytest -q -ra --tb=short -p no:cacheprovider "$ROOT/integration-tests/test_package.py"
