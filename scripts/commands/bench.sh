#!/usr/bin/env bash
# Usage: ./run.sh bench [PART...] [OPTION...]
# Measures Firesteel and its peers (peer/) in turn, and prints medians as Markdown tables. Needs two idle cores.
#
# Parts that run by default:
#   step        a training step, on prepared and on raw rows, against the best mode of peer/step.py
#   sequence    the same at 16 time steps
#   inference   the forward pass, against peer/infer.py
#   bf16        bf16 against f32
#   cores       two threads, and two ranks, against one
#   link        the cost model against a rate-limited link, and its projection for a cluster
# Parts that start Spark:
#   job         raw files to a test score, with the defaults, against LightGBM at its quickest (peer/curve.py) and
#               XGBoost on Spark (peer/spark_trees.py)
#   score       predict on 100, a million and ten million flows, against peer/score.py; then through Spark, and serve.
#               It keeps its models and rows in target/bench-score (takes 2 GB there, and as much in TMPDIR)
#   spark       rows a second on two ranks, against peer/distributor.py
#   startup     the whole time of a small job, against peer/distributor.py
#   scale       time and memory for 1 and 10 million rows (takes 3 GB in TMPDIR)
#   all         all of the above
#   text        by itself: `text fit` on 10,000 and on 100,000 documents, under a 1 GB driver heap
#   read        by itself: the time outside training for 4.3 million rows of CSV, against pyarrow. It needs the flows in
#               FIRESTEEL_DATA. `read --huge` adds 43 million rows (takes 25 GB in TMPDIR)
#   gigabit     by itself: the whole job on the flows with two ranks, on a link held to 1 Gbit/s, against loopback. It
#               needs the flows too, and `unshare`, `ip` and `tc`
#   detect      by itself: an anomaly model on CIDDS-001 against an isolation forest (peer/forest.py), and the cost of
#               host features. `detect quality` and `detect cost` run one half
#   update      by itself: a model that is updated with 300 rows of another day of Zeek's logs, and of another class
#   frames      by itself: firesteel.load on a million rows of pandas, from the wheel, against LightGBM's predict
#
# Options:
#   --models LIST   some of rnn,gru,lstm,transformer,mlp
#   --repeats N     times that each figure is measured (default: 3; 5 for score, 1 for spark and scale)
#   --seconds S     length of a measurement without Spark (default: 1)
#   --features N    values in a time step (default: 43)
#   --kernels NAME  AVX-512, AVX2 or portable (default: the fastest)
#   --no-peer       leave the peers out
#   --json          print JSON instead
# Options of job:
#   --sets LIST     some of flows,luflow,covertype,otto,adult, from FIRESTEEL_DATA (default: flows)
#   --files LIST    your own training, validation and test files, with --label NAME and perhaps --drop LIST
#   --trees LIST    LightGBM's rates and leaves to try (default: 0.2x64,0.4x64,0.3x31,0.2x255)
#   --no-spark-trees  leave XGBoost on Spark out, which takes the longest
#   --plot FILE     where the plot of accuracy against seconds goes (default: results/bench-job.svg)
source "$(dirname "$0")/../lib/common.sh"
source "$ROOT/scripts/lib/fetch.sh"
source "$ROOT/scripts/lib/build.sh"
usage_if_asked "$@"

BENCH_SCRATCH=$(mktemp -d)
trap 'rm -rf "$BENCH_SCRATCH"' EXIT
if [[ $* == text ]]; then
  need python3 "install Python 3"
  python3 "$ROOT/scripts/lib/bench_text.py" "$ROOT/run.sh" "$BENCH_SCRATCH"
  exit
fi
export FIRESTEEL_DATA=${FIRESTEEL_DATA:-$ROOT/../shared/data}
flows=$FIRESTEEL_DATA/flows/nf-uq-train.csv.gz
[[ ! ${1:-} =~ ^(read|gigabit|frames|update)$ || -f $flows ]] || die "$flows is missing: set FIRESTEEL_DATA"
if [[ ${1:-} == read ]]; then
  "$(python_env peer)/bin/python" "$ROOT/scripts/lib/bench_read.py" "$ROOT/run.sh" "$BENCH_SCRATCH" "$flows" "${@:2}"
  exit
fi
if [[ ${1:-} == detect ]]; then
  capture=$FIRESTEEL_DATA/timed/cidds-001.csv.gz
  [[ -f $capture ]] || die "$capture is missing: set FIRESTEEL_DATA"
  "$(python_env trees)/bin/python" "$ROOT/scripts/lib/bench_detect.py" "$ROOT/run.sh" "$BENCH_SCRATCH" "$capture" "${@:2}"
  exit
fi
if [[ $* == update ]]; then
  "$(python_env trees)/bin/python" "$ROOT/scripts/lib/bench_update.py" "$ROOT/run.sh" "$BENCH_SCRATCH" "$(realpath "$FIRESTEEL_DATA")"
  exit
fi
if [[ $* == frames ]]; then
  wheel=$("$ROOT/run.sh" package --wheel --output_dir "$BENCH_SCRATCH")
  "$(python_env trees)/bin/python" "$ROOT/scripts/lib/bench_frames.py" "$ROOT/run.sh" "$BENCH_SCRATCH" "${flows%/*}" "$wheel"
  exit
fi
if [[ $* == gigabit ]]; then
  need tc "install iproute2"
  # Nothing can be fetched from within its network.
  for thing in spark launcher jar; do "$ROOT/scripts/provide.sh" "$thing" >/dev/null; done
  unshare --map-root-user --net python3 "$ROOT/scripts/lib/bench_gigabit.py" "$ROOT/run.sh" "$BENCH_SCRATCH" "${flows%/*}"
  exit
fi

need_rust
(cd "$ROOT" && cargo build --release -q --workspace --bin firesteel-bench) || die "could not build the bench: see the lines above"

# The program refuses wrong arguments at once, and the first fetch of PyTorch takes minutes: so it goes first.
needs=$("$CARGO_OUT/firesteel-bench" --needs "$@")
for name in $needs; do
  environment=$(python_env "$name")
  export "BENCH_PYTHON_$name=$environment/bin/python"
done
BENCH_DEFAULTS=$(digest rust/config/src | cut -c1-8)
export BENCH_SCRATCH BENCH_DEFAULTS
"$CARGO_OUT/firesteel-bench" "$@"
