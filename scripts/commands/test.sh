#!/usr/bin/env bash
# Usage: ./run.sh test [SUITE...]
# Runs every suite in scripts/tests, or those named. Suites that need real data look for it in
# FIRESTEEL_DATA (default: ../shared/data) and report themselves skipped where it is missing.
source "$(dirname "$0")/../lib/common.sh"
usage_if_asked "$@"
export FIRESTEEL_DATA=${FIRESTEEL_DATA:-$ROOT/../shared/data} SPARK_LOCAL_IP=127.0.0.1

suite_name() { basename "$1" .sh | cut -d- -f2-; }

suites=("$ROOT"/scripts/tests/*.sh)
if (($#)); then
  known=$(for suite in "${suites[@]}"; do suite_name "$suite"; done | xargs)
  suites=()
  for name in "$@"; do
    [[ " $known " == *" $name "* ]] || die "no suite is called $name: choose from $known"
    suites+=("$ROOT"/scripts/tests/[0-9][0-9]-"$name".sh)
  done
fi

cd "$ROOT"
notes=$(mktemp -d)
trap 'rm -rf "$notes"' EXIT

# run_suites PATTERN: runs, in order, the chosen suites whose file names match.
run_suites() {
  local suite start outcome
  for suite in "${suites[@]}"; do
    [[ ${suite##*/} =~ $1 ]] || continue
    say "suite $(suite_name "$suite")"
    start=$SECONDS outcome=ok
    bash "$suite" </dev/null > >(tee -a "$notes/output") || outcome=FAILED
    printf '%-12s %-6s %4d s\n' "$(suite_name "$suite")" "$outcome" $((SECONDS - start)) >>"$notes/summary"
  done
}

# The suites 50 to 70 spend much of their time waiting for daemons, so in a whole run they go beside the others.
if (($#)); then
  run_suites .
else
  # A background job ignores Ctrl-C, unless it is told otherwise.
  (trap - INT && run_suites '^[567]') >"$notes/beside" 2>&1 &
  run_suites '^[^567]'
  say "waiting for the suites that run beside these"
  wait $!
  cat "$notes/beside"
fi
# The failed tests of cargo, ScalaTest and pytest, once more where they are seen.
grep -aE '^test .* FAILED$|\*\*\* (FAILED|ABORTED)|^(FAILED|ERROR) ' "$notes/output" || true
cat "$notes/summary"
passed=$(grep -c ' ok ' "$notes/summary" || true)
echo "suites: $passed passed, $((${#suites[@]} - passed)) failed"
((passed == ${#suites[@]}))
