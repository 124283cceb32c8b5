# shellcheck shell=bash
# The native library and the launcher, built for nodes that are older than this machine. Needs fetch.sh and build.sh.

# That of CentOS 7.
OLDEST_GLIBC=2.17

# glibc_needed FILE...: the oldest glibc on which all these files load.
glibc_needed() { readelf --version-info "$@" | grep -o 'Name: GLIBC_[0-9.]\+' | cut -d_ -f2 | sort -V | tail -n 1; }

# check_portable FILE: fails, saying why, unless FILE loads on the oldest glibc.
check_portable() {
  local needed unknown
  needed=$(glibc_needed "$1") || die "$1 does not say which glibc it needs"
  printf '%s\n' "$needed" "$OLDEST_GLIBC" | sort -V -C || die "$1 needs glibc $needed, and may need only $OLDEST_GLIBC"
  # A function that the old glibc lacks is left without a version in a shared library, and the link still succeeds.
  unknown=$(readelf --wide --dyn-syms "$1" | awk '$5 == "GLOBAL" && $7 == "UND" && $8 !~ /@GLIBC_/ { print $8 }')
  [[ -z $unknown ]] || die "$1 needs symbols that glibc $OLDEST_GLIBC lacks: ${unknown//$'\n'/ }"
}

# No dependency has C code, so only the link decides which glibc is needed, and all but the last crates are reused.
build_portable() {
  local tools linker=$BUILT/zig-cc
  need_rust
  tools=$(python_env zig) || return
  printf '#!/usr/bin/env bash\nexec %q zig cc -- -target %q "$@"\n' "$tools/bin/cargo-zigbuild" \
    "$(uname -m)-linux-gnu.$OLDEST_GLIBC" >"$linker" && chmod +x "$linker" && mkdir -p "$1" || return
  # relink FOLDER FILE TARGET...
  relink() {
    (cd "$ROOT" && PATH=$tools/bin:$PATH ZIG_GLOBAL_CACHE_DIR=$CACHE/zig CARGO_ZIGBUILD_CACHE_DIR=$CACHE/zig \
      cargo rustc --release --locked "${@:3}" -- -C linker="$linker") && put "$CARGO_OUT/$2" "$1/$2" && check_portable "$1/$2"
  }
  relink "$1" libfiresteel.so -p firesteel-jni --lib && relink "$1" firesteel -p firesteel-cli --bin firesteel
}

# Prints the folder with libfiresteel.so and firesteel.
portable_build() {
  once "the Rust code for glibc $OLDEST_GLIBC" "$(rust_digest)" "$BUILT/portable" build_portable "$BUILT/portable"
}

# lay_out FOLDER: fills a new folder with the launcher, both jars, the configs and the docs, as a package has them.
lay_out() {
  local home=$1 portable scala assembly copy member
  need_jdk
  need readelf "install binutils (Debian: apt install binutils)"
  portable=$(portable_build)
  # The jars get this library in the end, so a fresh checkout is spared the build for its own machine.
  [[ -e $BUILT/libfiresteel.so ]] || export FIRESTEEL_NATIVE_LIB=$portable/libfiresteel.so
  install -D -m 755 "$portable/firesteel" "$home/bin/firesteel"
  install -D -m 644 "$portable/libfiresteel.so" "$home/lib/libfiresteel.so"
  for scala in 2.12 2.13; do
    assembly=$(jar "$scala")
    copy=$home/lib/scala-$scala/firesteel.jar
    install -D -m 644 "$assembly" "$copy"
    member=$(command jar tf "$copy" | grep '/libfiresteel\.so$')
    install -D -m 644 "$portable/libfiresteel.so" "$home/member/$member"
    command jar uf "$copy" -C "$home/member" "$member"
  done
  rm -r "$home/member"
  (cd "$ROOT" && cp -R LICENSE README.md config.yaml run-client.sh conf docs examples "$home/")
  install -m 755 "$ROOT/scripts/packaged-run.sh" "$home/run.sh"
}
