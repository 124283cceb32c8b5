#!/usr/bin/env bash
# Runs the launcher, which checks the config and submits the job. It asks provide.sh for whatever the job needs.
set -euo pipefail
home=$(cd "${0%/*}/.." && pwd)
launcher=$home/target/built/firesteel checked=$home/target/built/launcher.checked
# The main job is sure to need Spark and the jar, so its first run gets them while Rust compiles.
if [[ $# == 0 && ! -x $launcher && -z ${SPARK_HOME:-} ]]; then
  # A background job ignores Ctrl-C, unless it is told otherwise.
  for part in spark jar; do (trap - INT && bash "$home/scripts/provide.sh" "$part") </dev/null >/dev/null & done
fi
# Hashing the sources takes longer than scoring a small file, so it waits until one of them has been touched.
if [[ ! -x $launcher || ! -e $checked ||
  -n $(find "$home"/{Cargo.toml,Cargo.lock,rust} -name tests -prune -o -cnewer "$checked" -print -quit) ]]; then
  mkdir -p "${checked%/*}" && : >"$checked.$$"
  launcher=$(bash "$home/scripts/provide.sh" launcher </dev/null) || { rm -f "$checked.$$" && exit 1; }
  mv -f "$checked.$$" "$checked"
fi
FIRESTEEL_HOME=$home FIRESTEEL_PROVIDE=$home/scripts/provide.sh exec "$launcher" "$@"
