#!/usr/bin/env bash
# Both engines and the open formats against real PyTorch, onnxruntime and TensorBoard.
# `bash scripts/tests/30-parity.sh fused [FILTER]` checks the fused engine alone, without libtorch.
source "$(dirname "$0")/../lib/common.sh"
source "$ROOT/scripts/lib/fetch.sh"
source "$ROOT/scripts/lib/libtorch.sh"
cd "$ROOT"
python=$(python_env peer)/bin/python
export PYTHONPATH=$ROOT/peer:$ROOT/rust/parity/reference

fill_fixtures() { "$python" rust/parity/reference/fixtures.py "$1"; }
sources=$(cat peer/models.py rust/parity/reference/{fixtures,muon,twins}.py scripts/requirements/peer.txt | cksum | cut -d' ' -f1)
FIRESTEEL_FIXTURES=$(CACHE=$ROOT/target/parity cached "fixtures-$sources" fill_fixtures)
export FIRESTEEL_FIXTURES

if [[ ${1:-} == fused ]]; then
  exec cargo test --release --locked --workspace --test parity -- --ignored --nocapture "${2:-engines}"
fi
export FIRESTEEL_EXPORTS=$ROOT/target/parity/exports
rm -rf "$FIRESTEEL_EXPORTS" && mkdir "$FIRESTEEL_EXPORTS"
# Tests run side by side, so libtorch's idle threads must sleep and not spin.
# The library and the launcher are named so that the dependencies are those of the torch engine's own build.
OMP_WAIT_POLICY=passive cargo_libtorch test --release --locked --package=firesteel-{torch,parity,jni,cli} \
  --features firesteel-jni/libtorch,firesteel-parity/libtorch --test engine --test models --test parity -- \
  --include-ignored --show-output
"$python" -m pytest -q --tb=short --disable-warnings -p no:cacheprovider rust/parity/reference
