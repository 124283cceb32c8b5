"""The work of `./run.sh bench detect`. Its arguments are run.sh, an empty folder and CIDDS-001's flows."""

import json
import shutil
import statistics
import subprocess
import sys
import time
from pathlib import Path

import pandas

CUT, SEEDS, REPEATS = "2017-03-15 11:00", (42, 1, 2), 3
HOSTS = "data_source.hosts.enabled=true"


class Bench:
    def __init__(self, launcher: Path, work: Path) -> None:
        self.launcher, self.work = launcher, work

    def saved(self, name: str, rows: pandas.DataFrame) -> str:
        rows.to_csv(self.work / name, index=False)
        return name

    def run(self, *arguments: object) -> float:
        """Gives the seconds of the whole process."""
        start = time.monotonic()
        done = subprocess.run([self.launcher, *map(str, arguments)], cwd=self.work, capture_output=True, text=True)
        if done.returncode:
            sys.exit(done.stderr)
        return time.monotonic() - start

    def train(self, file: str, *settings: str) -> float:
        shutil.rmtree(self.work / "run", ignore_errors=True)
        return self.run(
            "train", "--output_dir=run", f"data_source.train_path={file}", "training.model_type=mlp", *settings
        )

    def score(self, command: str, file: str, output: str) -> float:
        (self.work / output).unlink(missing_ok=True)
        return self.run(command, "--model=run", "--input", file, "--output", output)


def quality(bench: Bench, flows: pandas.DataFrame) -> None:
    early, later = flows[flows.first_seen < CUT], bench.saved("later.csv", flows[flows.first_seen >= CUT])
    quiet = early[early.label == "normal"]
    scans = early[early.label == "portScan"].sample(len(quiet) // 100, random_state=1)
    cases = [
        ("quiet", quiet, [HOSTS]),
        ("1% scans", pandas.concat([quiet, scans]).sort_index(), [HOSTS]),
        ("no hosts", quiet, []),
    ]
    forest = bench.launcher.parent / "peer/forest.py"
    print("| Training rows | Method | Flood | Scan | Normal | Incidents | The worst |\n|---|---|--:|--:|--:|--:|---|")
    for name, rows, settings in cases:
        file = bench.saved("early.csv", rows.drop(columns="label"))
        for seed in SEEDS:
            columns = [] if settings else ["data_source.drop_columns=[src_ip, dst_ip]", "data_source.split=time"]
            bench.train(file, "training.task=anomaly", f"training.seed={seed}", *settings, *columns)
            bench.score("predict", later, "scored.csv")
            scored = pandas.read_csv(bench.work / "scored.csv")
            flagged = (scored.prediction == "anomaly").groupby(scored.label).mean()
            bench.score("incidents", later, "incidents.jsonl")
            found = [json.loads(line) for line in (bench.work / "incidents.jsonl").read_text().splitlines()]
            worst = max(found, key=lambda one: one["event"]["risk_score"])["source"]["ip"] if found else ""
            print(
                f"| {name} | seed {seed} | {flagged.dos:.3f} | {flagged.portScan:.3f} | {flagged.normal:.2%} | {len(found)} | {worst} |"
            )
        command = [sys.executable, str(forest), file, later, *["--hosts"] * len(settings)]
        shares = json.loads(subprocess.check_output(command, cwd=bench.work))
        print(
            f"| {name} | isolation forest | {shares['dos']:.3f} | {shares['portScan']:.3f} | {shares['normal']:.2%} | | |",
            flush=True,
        )


def cost(bench: Bench, flows: pandas.DataFrame) -> None:
    """A classifier on the whole capture, and on ten of it in a row."""
    times = pandas.to_datetime(flows.first_seen)
    copies = [flows.assign(first_seen=times + pandas.Timedelta(hours=34 * copy)) for copy in range(10)]
    small, large = bench.saved("small.csv", flows), bench.saved("large.csv", pandas.concat(copies))
    plain = ["data_source.drop_columns=[src_ip, dst_ip]", "data_source.split=time"]
    cases = {
        "without": (small, plain),
        "with": (small, [HOSTS]),
        "without, ten times": (large, plain),
        "with, ten times": (large, [HOSTS]),
    }
    runs: dict[str, list[tuple[float, float]]] = {name: [] for name in cases}
    for name, (file, settings) in [*cases.items()] * REPEATS:
        runs[name].append((bench.train(file, *settings), bench.score("predict", file, "scored.csv")))
    print("\n| Host features | `train` | `predict` |\n|---|--:|--:|")
    for name, own in runs.items():
        print(
            f"| {name} | "
            + " | ".join(f"{statistics.median(column):.2f} s" for column in zip(*own, strict=True))
            + " |"
        )


if __name__ == "__main__":
    for part in [quality, cost]:
        if part.__name__ in (sys.argv[4:] or [part.__name__]):
            part(Bench(Path(sys.argv[1]), Path(sys.argv[2])), pandas.read_csv(sys.argv[3]).drop(columns="role"))
