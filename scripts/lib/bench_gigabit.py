"""The work of `./run.sh bench gigabit`, in its own network. Arguments: run.sh, an empty folder, the flows' folder."""

import json
import shutil
import statistics
import subprocess
import sys
import time
from pathlib import Path

SEEDS = (1, 2, 3)
PORTS = (47000, 47001)
CASES = [("loopback", []), ("1 Gbit/s", []), ("1 Gbit/s", ["network.local_steps=1"])]


def tc(line: str) -> None:
    subprocess.run(["tc", *line.split()], check=True)


def hold_link() -> None:
    """Each rank receives on one port, so each direction has the rate to itself, as on a cable. Spark is not held."""
    tc("qdisc add dev lo root handle 1: htb")
    for number, port in enumerate(PORTS, 1):
        tc(f"class add dev lo parent 1: classid 1:{number} htb rate 1gbit burst 64k cburst 64k quantum 65536")
        tc(f"filter add dev lo parent 1: protocol ip u32 match ip dport {port} 0xffff flowid 1:{number}")


def job(launcher: str, work: Path, flows: Path, settings: list[str]) -> tuple[float, float]:
    """The whole command's seconds, and the test accuracy."""
    files = [f"data_source.{split}_path={flows}/nf-uq-{split}.csv.gz" for split in ("train", "val", "test")]
    ranks = ["training.num_processes=2", f"network.ports={PORTS[0]}-{PORTS[1]}"]
    start = time.monotonic()
    command = [launcher, "train", "--output_dir", "run", *files, *ranks, *settings]
    subprocess.run(command, stdout=subprocess.DEVNULL, cwd=work, check=True)
    seconds = time.monotonic() - start
    accuracy = json.loads((work / "run/final_test_report_gru.json").read_text())["accuracy"]
    shutil.rmtree(work / "run")
    return seconds, accuracy


def main(launcher: str, work: Path, flows: Path) -> None:
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    runs: list[list[tuple[float, float]]] = [[] for _ in CASES]
    for seed in SEEDS:
        for (link, settings), results in zip(CASES, runs, strict=True):
            if link != "loopback":
                hold_link()
            results.append(job(launcher, work, flows, [f"training.seed={seed}", *settings]))
            if link != "loopback":
                tc("qdisc del dev lo root")
    medians = [[statistics.median(column) for column in zip(*results, strict=True)] for results in runs]
    print("| Link | Setting | Seconds | Against loopback | Test accuracy |\n|---|---|--:|--:|--:|")
    for (link, settings), (seconds, accuracy) in zip(CASES, medians, strict=True):
        print(f"| {link} | {' '.join(settings)} | {seconds:.1f} | {seconds / medians[0][0]:.2f}× | {accuracy:.4f} |")


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]), Path(sys.argv[3]).resolve())
