#!/usr/bin/env bash
# Rust's unit and property tests, without libtorch.
source "$(dirname "$0")/../lib/common.sh"
cargo test --release --locked --workspace --no-fail-fast
# Without their data these stay listed as ignored, and not as passed.
if [[ -d ${FIRESTEEL_DATA:-}/nginx ]]; then
  cargo test --release --locked --workspace --test monitor -- --ignored
fi
