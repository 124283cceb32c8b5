#!/usr/bin/env bash
# Usage: scripts/provide.sh spark | native | launcher | jar SCALA_VERSION | torch | torch-archive | home FOLDER
#                           | python ENVIRONMENT
# Fetches or builds one thing, if need be, and prints its path.
source "$(dirname "$0")/lib/common.sh"
source "$ROOT/scripts/lib/fetch.sh"
source "$ROOT/scripts/lib/libtorch.sh"
source "$ROOT/scripts/lib/build.sh"
source "$ROOT/scripts/lib/portable.sh"
usage_if_asked "$@"
case ${1:-} in
spark) spark_home ;;
native) native_library ;;
launcher) launcher ;;
torch) torch_folder ;;
torch-archive) torch_archive ;;
jar) jar "${2:-2.12}" ;;
python) python_env "${2:?name a file of scripts/requirements}" ;;
home)
  # Not within a condition, where a step that fails would not end it.
  lay_out "${2:?name a folder}"
  printf '%s\n' "$2"
  ;;
*) die "cannot provide '${1:-}': see --help" ;;
esac
