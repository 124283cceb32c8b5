"""The work of `./run.sh bench read`. Its arguments are run.sh, an empty folder, a .csv.gz of flows and any --huge."""

import gzip
import json
import re
import shutil
import statistics
import subprocess
import sys
import time
from pathlib import Path

import pyarrow
import pyarrow.csv

SMALL, LARGE, HUGE = 1, 30, 300
REPEATS = 3
MOST_AGAINST_PYARROW, MOST_FOR_TEN_TIMES = 1.75, 10
SETTINGS = ["training.model_type=rnn", "training.epochs=1", "training.batch_size=4096", "training.num_processes=2",
            "model_params.rnn={hidden_size: 8, num_layers: 1}", "spark.master=local[2]", "spark.driver_memory=4g"]


def write_copies(flows: Path, path: Path, copies: int) -> int:
    header, rows = gzip.decompress(flows.read_bytes()).split(b"\n", 1)
    with path.open("wb") as out:
        out.write(header + b"\n")
        for _ in range(copies):
            out.write(rows)
    return rows.count(b"\n") * copies


def outside_training(launcher: str, work: Path, path: Path) -> float:
    """The whole command's seconds, less those of the barrier stage, which the log states."""
    folder = work / "run"
    command = [launcher, "train", "--output_dir", str(folder), f"data_source.train_path={path}",
               f"data_source.temp_dir={work}", *SETTINGS]
    start = time.monotonic()
    if subprocess.run(command, stdout=subprocess.DEVNULL, cwd=work).returncode:
        sys.exit(f"train failed on {path}")
    whole = time.monotonic() - start
    stages = dict(re.findall(r"([a-z][a-z ]*) took ([\d.]+) s", (folder / "train.log").read_text()))
    print(f"{path.name}: {whole:.1f} s, {json.dumps(stages)}", file=sys.stderr)
    shutil.rmtree(folder)
    return whole - float(stages["training and testing"])


def pyarrow_seconds(path: Path) -> float:
    pyarrow.set_cpu_count(2)
    start = time.monotonic()
    pyarrow.csv.read_csv(path)
    return time.monotonic() - start


def main(launcher: str, work: Path, flows: Path, with_huge: bool) -> None:
    small, large = work / "small.csv", work / "large.csv"
    sizes = write_copies(flows, small, SMALL), write_copies(flows, large, LARGE)
    outside_training(launcher, work, small)  # Builds and fetches whatever is missing, outside the timings.
    runs = [(outside_training(launcher, work, small), outside_training(launcher, work, large), pyarrow_seconds(large))
            for _ in range(REPEATS)]
    fixed, ours, theirs = (statistics.median(column) for column in zip(*runs, strict=True))
    ratio = (ours - fixed) / theirs
    print(f"outside training: {fixed:.1f} s for {sizes[0]:,} rows, {ours:.1f} s for {sizes[1]:,}")
    print(f"pyarrow.csv.read_csv: {theirs:.1f} s; ratio {ratio:.2f} (at most {MOST_AGAINST_PYARROW})")
    growth = 0.0
    if with_huge:
        rows = write_copies(flows, large, HUGE)
        growth = outside_training(launcher, work, large) / ours
        print(f"{rows:,} rows under the same heap: {growth:.1f} times as long (at most {MOST_FOR_TEN_TIMES})")
    sys.exit(ratio > MOST_AGAINST_PYARROW or growth > MOST_FOR_TEN_TIMES)


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]), Path(sys.argv[3]), "--huge" in sys.argv[4:])
