#!/usr/bin/env bash
# Usage: ./run.sh fuzz [SECONDS [TARGET...]]
# Fuzzes each target for SECONDS (default: 120), or those named: text, packed, frame, checkpoint and weights. They run
# under libFuzzer, and need a C++ compiler. The corpus, and any input that crashes a reader, are kept in fuzz/target.
source "$(dirname "$0")/../lib/common.sh"
usage_if_asked "$@"
seconds=${1:-120}
[[ $seconds =~ ^[1-9][0-9]*$ ]] || die "SECONDS must be a whole number above 0, not $seconds"
targets=("${@:2}")
((${#targets[@]})) || targets=(text packed frame checkpoint weights)
need cargo "install Rust with rustup"
cd "$ROOT/fuzz"

# The coverage that cargo-fuzz asks for, without its address sanitiser: the readers are safe Rust, and this needs no
# nightly compiler. With --target, build scripts are left uninstrumented.
flags=(--cfg fuzzing -Cpasses=sancov-module)
for option in level=4 inline-8bit-counters pc-table trace-compares; do
  flags+=("-Cllvm-args=-sanitizer-coverage-$option")
done
host=$(rustc -vV | sed -n 's/^host: //p')

for name in "${targets[@]}"; do
  # One target reads every format of text, and each format's name stands for it.
  [[ $name =~ ^(csv|zeek|nfdump|arff|libsvm)$ ]] && target=text || target=$name
  [[ -f fuzz_targets/$target.rs ]] || die "there is no fuzz target $target: see --help and fuzz/fuzz_targets"
  RUSTFLAGS=${flags[*]} cargo build --release --target "$host" --target-dir target --bin "$target" --features "$target"
  mkdir -p "target/corpus/$target"
  seeds=seeds/$target megabytes=64
  case $target in
    text) seeds=$ROOT/rust/read/tests/samples ;;
    # A compressed file may ask for a large window.
    packed) seeds=$ROOT/rust/read/tests/samples megabytes=600 ;;
  esac
  [[ ! -d $seeds ]] || cp "$seeds"/* "target/corpus/$target"
  "target/$host/release/$target" "target/corpus/$target" -max_total_time="$seconds" -timeout=10 \
    -malloc_limit_mb="$megabytes" -artifact_prefix="target/$target-" -verbosity=0 -print_funcs=0 -print_final_stats=1
done
