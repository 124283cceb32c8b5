"""How soon LightGBM, the quickest peer, reaches each accuracy: the job of trees.py, with a clock on every round.

usage: curve.py TRAIN VAL TEST --label NAME [--drop A,B] [--rate R] [--leaves N] [--rounds N] [--threads N]
Prints one JSON line for each round: the seconds since the process began, and the validation and test accuracies.
Scoring is left out of the seconds, so each line is the job of a user who knew where to stop.
"""

from trees import BEGAN, RARE_CLASSES, read  # isort: skip  # It comes first, since it starts the clock.

import argparse
import json
import time

import lightgbm as lgb
import numpy as np


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("files", nargs=3)
    parser.add_argument("--label", required=True)
    parser.add_argument("--drop", default="")
    for name, default in {"rounds": 60, "leaves": 64, "rate": 0.2, "threads": 2}.items():
        parser.add_argument(f"--{name}", type=type(default), default=default)
    args = parser.parse_args(namespace=argparse.Namespace(regression=False))

    (train, val, test), classes = read(args)
    settings = RARE_CLASSES | {
        "objective": "multiclass",
        "num_class": len(classes),
        "num_leaves": args.leaves,
        "learning_rate": args.rate,
        "num_threads": args.threads,
        "verbose": -1,
    }
    clock: list[float] = []
    model = lgb.train(
        settings, lgb.Dataset(*train), args.rounds, callbacks=[lambda _: clock.append(time.time() - BEGAN)]
    )
    splits = {"val": val, "test": test}
    sums = {name: np.zeros((len(y), len(classes))) for name, (_, y) in splits.items()}
    for step in range(model.current_iteration()):
        line = {"rounds": step + 1, "seconds": round(clock[step], 2)}
        for name, (x, y) in splits.items():
            sums[name] += np.asarray(model.predict(x, start_iteration=step, num_iteration=1, raw_score=True))
            line[name] = float((sums[name].argmax(1) == y).mean())
        print(json.dumps(line))


if __name__ == "__main__":
    main()
