#!/usr/bin/env bash
# The result files against real scikit-learn and Chromium.
source "$(dirname "$0")/../lib/common.sh"
source "$ROOT/scripts/lib/fetch.sh"
# With the whole workspace selected, cargo reuses what the Rust suite built.
cargo build --release --locked --workspace --example render
"$(python_env peer)/bin/python" -m pytest -q -ra -p no:cacheprovider "$ROOT/integration-tests/test_report.py"
