"""Runs of ./run.sh for the benchmarks that judge what a model finds."""

import shutil
import subprocess
import sys
import time
from pathlib import Path

import pandas


class Runs:
    """Files are named within the folder `work`."""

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

    def train(self, file: str, *settings: str, model: str = "run") -> float:
        shutil.rmtree(self.work / model, ignore_errors=True)
        own = [f"data_source.train_path={file}", "training.model_type=mlp"]
        return self.run("train", "--output_dir", model, *own, *settings)

    def score(self, command: str, file: str, output: str, model: str = "run") -> float:
        (self.work / output).unlink(missing_ok=True)
        return self.run(command, "--model", model, "--input", file, "--output", output)

    def scored(self, file: str, model: str = "run") -> pandas.DataFrame:
        self.score("predict", file, "scored.csv", model)
        return pandas.read_csv(self.work / "scored.csv", low_memory=False)


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_head(*titles: str) -> None:
    print()
    print_row(*titles)
    print("|---" * len(titles) + "|")
