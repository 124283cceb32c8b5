"""The work of `./run.sh bench update`. Its arguments are run.sh, an empty folder and the folder of the data."""

import gzip
import random
import sys
from pathlib import Path

import pandas
from runs import Runs, print_head, print_row

FEW, SEEDS = 300, (1, 2)
LEFT_OUT, LEAST_ROWS = ("scanning", "password"), 100


def rights(runs: Runs, file: str, model: str) -> pandas.Series:
    """Whether each row gets its label, by label."""
    scored = runs.scored(file, model)
    return (scored.prediction == scored.label).set_axis(scored.label)


def another_day(runs: Runs, folder: Path) -> None:
    """Each day in turn is the new one, of which a few rows at random get labels."""
    logs = {file.name: gzip.decompress(file.read_bytes()).decode().splitlines() for file in sorted(folder.iterdir())}
    days = {name: [line for line in lines if not line.startswith("#")] for name, lines in logs.items()}
    header = [line for line in next(iter(logs.values())) if line.startswith("#") and not line.startswith("#close")]

    def saved(name: str, lines: list[str]) -> str:
        (runs.work / name).write_text("\n".join(header + lines) + "\n")
        return name

    print_head("New day", "Seed", "Old model", "The few rows alone", "Updated")
    for day, lines in days.items():
        runs.train(saved("old.log", [line for other in days if other != day for line in days[other]]), model="old")
        for seed in SEEDS:
            shuffled = random.Random(seed).sample(lines, len(lines))
            few, rest = saved("few.log", shuffled[:FEW]), saved("rest.log", shuffled[FEW:])
            runs.train(few, model="alone")
            runs.train(few, "training.init_from=old", model="new")
            print_row(day, seed, *(f"{rights(runs, rest, model).mean():.4f}" for model in ["old", "alone", "new"]))


def another_class(runs: Runs, folder: Path) -> None:
    """The old model has never seen the class, and the update sees nothing else."""
    train, test = (
        pandas.read_csv(folder / f"nf-uq-{split}.csv.gz")
        .drop(columns=["Label", "Dataset"])
        .rename(columns={"Attack": "label"})
        for split in ["train", "test"]
    )
    file, is_large = runs.saved("test.csv", test), test.label.value_counts() >= LEAST_ROWS
    print_head("New class", "Its recall", "Lost of the other rows", "The class that loses most")
    for name in LEFT_OUT:
        runs.train(runs.saved("old.csv", train[train.label != name]), model="old")
        runs.train(runs.saved("few.csv", train[train.label == name][:FEW]), "training.init_from=old", model="new")
        old, new = (rights(runs, file, model).astype(float) for model in ["old", "new"])
        lost = (old - new).drop(name)
        by_class = lost.groupby(level=0).mean()[is_large]
        print_row(name, f"{new[name].mean():.3f}", f"{lost.mean():.4f}", f"{by_class.idxmax()}: {by_class.max():.3f}")


if __name__ == "__main__":
    own, data = Runs(Path(sys.argv[1]), Path(sys.argv[2])), Path(sys.argv[3])
    another_day(own, data / "timed/zeek-days")
    another_class(own, data / "flows")
