"""The work of `./run.sh bench detect`. Its arguments are run.sh, an empty folder and CIDDS-001's flows."""

import json
import statistics
import subprocess
import sys
from pathlib import Path

import pandas
from runs import Runs, print_head, print_row

CUT, SEEDS, REPEATS = "2017-03-15 11:00", (42, 1, 2), 3
HOSTS = ["data_source.hosts.enabled=true"]
PLAIN = ["data_source.drop_columns=[src_ip, dst_ip]", "data_source.split=time"]


def rates(flagged: pandas.Series) -> list[str]:
    return [f"{flagged.dos:.3f}", f"{flagged.portScan:.3f}", f"{flagged.normal:.2%}"]


def quality(runs: Runs, flows: pandas.DataFrame) -> None:
    early, later = flows[flows.first_seen < CUT], runs.saved("later.csv", flows[flows.first_seen >= CUT])
    quiet = early[early.label == "normal"]
    scans = early[early.label == "portScan"].sample(len(quiet) // 100, random_state=1)
    mixed = pandas.concat([quiet, scans]).sort_index()
    print_head("Training rows", "Method", "Flood", "Scan", "Normal", "Incidents", "The worst")
    for name, rows, settings in [("quiet", quiet, HOSTS), ("1% scans", mixed, HOSTS), ("no hosts", quiet, PLAIN)]:
        file = runs.saved("early.csv", rows.drop(columns="label"))
        for seed in SEEDS:
            runs.train(file, "training.task=anomaly", f"training.seed={seed}", *settings)
            scored = runs.scored(later)
            flagged = (scored.prediction == "anomaly").groupby(scored.label).mean()
            runs.score("incidents", later, "incidents.jsonl")
            found = [json.loads(line) for line in (runs.work / "incidents.jsonl").read_text().splitlines()]
            worst = max(found, key=lambda one: one["event"]["risk_score"])["source"]["ip"] if found else ""
            print_row(name, f"seed {seed}", *rates(flagged), len(found), worst)
        forest = [str(runs.launcher.parent / "peer/forest.py"), file, later, *["--hosts"] * (settings == HOSTS)]
        shares = json.loads(subprocess.check_output([sys.executable, *forest], cwd=runs.work))
        print_row(name, "isolation forest", *rates(pandas.Series(shares)), "", "")


def cost(runs: Runs, flows: pandas.DataFrame) -> None:
    """A classifier on the whole capture, and on ten of it in a row."""
    times = pandas.to_datetime(flows.first_seen)
    copies = [flows.assign(first_seen=times + pandas.Timedelta(hours=34 * copy)) for copy in range(10)]
    small, large = runs.saved("small.csv", flows), runs.saved("large.csv", pandas.concat(copies))
    cases = {
        "without": (small, PLAIN),
        "with": (small, HOSTS),
        "without, ten times": (large, PLAIN),
        "with, ten times": (large, HOSTS),
    }
    seconds: dict[str, list[tuple[float, float]]] = {name: [] for name in cases}
    for name, (file, settings) in [*cases.items()] * REPEATS:
        seconds[name].append((runs.train(file, *settings), runs.score("predict", file, "scored.csv")))
    print_head("Host features", "`train`", "`predict`")
    for name, own in seconds.items():
        print_row(name, *(f"{statistics.median(column):.2f} s" for column in zip(*own, strict=True)))


if __name__ == "__main__":
    for part in [quality, cost]:
        if part.__name__ in (sys.argv[4:] or [part.__name__]):
            part(Runs(Path(sys.argv[1]), Path(sys.argv[2])), pandas.read_csv(sys.argv[3]).drop(columns="role"))
