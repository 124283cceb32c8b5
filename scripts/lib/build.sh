# shellcheck shell=bash
# Builds what changed. Each function prints where its product is.

BUILT=$ROOT/target/built
CARGO_OUT=${CARGO_TARGET_DIR:-$ROOT/target}/release

need_rust() {
  need cargo "install Rust 1.95 or later, with rustup"
  need cc "install a C compiler, which Rust links with (Debian: apt install build-essential)"
}

# digest PATH...: changes with the names and contents of the sources under these paths.
digest() {
  (cd "$ROOT" && find "$@" \( -name target -o -name test -o -name tests \) -prune -o -type f -print0 |
    LC_ALL=C sort -z | xargs -0 sha256sum | sha256sum | cut -d' ' -f1)
}

rust_digest() { digest Cargo.toml Cargo.lock rust; }

# once NAME DIGEST PRODUCT FUNCTION [ARG...]: runs FUNCTION unless PRODUCT was built from sources with that digest.
once() {
  local name=$1 digest=$2 product=$3 stamp=$BUILT/${1// /-}.stamp
  shift 3
  mkdir -p "$BUILT"
  (
    flock -w 3600 9 || die "another run has been building $name for an hour: end it and try again"
    [[ -e $product && $(cat "$stamp" 2>/dev/null) == "$digest" ]] && exit 0
    say "building $name"
    rm -f "$stamp"
    "$@" >&2 9>&- || die "could not build $name: see the lines above"
    echo "$digest" >"$stamp"
  ) 9>"$stamp.lock" || exit 1
  printf '%s\n' "$product"
}

# A running job keeps the file that it opened.
put() { cp "$1" "$2.new" && mv -f "$2.new" "$2"; }

build_rust() {
  need_rust
  (cd "$ROOT" && cargo build --release -p firesteel-jni -p firesteel-cli) &&
    put "$CARGO_OUT/libfiresteel.so" "$BUILT/libfiresteel.so" && put "$CARGO_OUT/firesteel" "$BUILT/firesteel"
}

native_library() { once "the Rust code" "$(rust_digest)" "$BUILT/libfiresteel.so" build_rust; }
launcher() { once "the Rust code" "$(rust_digest)" "$BUILT/firesteel" build_rust; }

# The launcher is named only so that the dependencies get the features that they are already compiled with.
build_torch() {
  need_rust
  (cd "$ROOT" && cargo_libtorch build --release -p firesteel-jni -p firesteel-cli --lib --features firesteel-jni/libtorch) &&
    mkdir -p "$BUILT/torch" && find "$BUILT/torch" -type l -delete &&
    find "$1/lib" -maxdepth 1 -name '*.so*' ! -name libtorch.so -exec ln -s -t "$BUILT/torch" {} + &&
    put "$CARGO_OUT/libfiresteel.so" "$BUILT/torch/libfiresteel.so"
}

# The native library with both engines, in a folder with libtorch's own.
torch_folder() {
  local home
  home=$(libtorch_home) || exit
  once "the torch engine" "$(rust_digest) $home" "$BUILT/torch" build_torch "$home"
}

build_torch_archive() { (cd "$1" && tar -ch -- * | gzip -1 >"$2.new") && mv -f "$2.new" "$2"; }

torch_archive() {
  local folder archive=$BUILT/firesteel-torch.tar.gz
  folder=$(torch_folder) || exit
  once "the torch archive" "$(cd "$folder" && sha256sum libfiresteel.so && ls)" "$archive" build_torch_archive "$folder" "$archive"
}

build_jar() {
  local switch=()
  [[ $1 == 2.12 ]] || switch=("++$1")
  (run_sbt -Dsbt.supershell=false --warn ${switch[@]+"${switch[@]}"} app/assembly </dev/null)
}

# jar 2.12|2.13
jar() {
  local library sources
  # sbt asks for the library itself, and compiles Scala meanwhile.
  if [[ -n ${FIRESTEEL_NATIVE_LIB:-} ]]; then library=$(sha256sum <"$FIRESTEEL_NATIVE_LIB"); else library=$(rust_digest); fi || exit
  sources=$(cd "$ROOT" && digest build.sbt project/*.* scala)$library
  once "the jar for Scala $1" "$sources" "$ROOT/target/jars/scala-$1/firesteel.jar" build_jar "$1"
}
