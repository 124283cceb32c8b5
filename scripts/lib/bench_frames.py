"""The work of `./run.sh bench frames`. Arguments: run.sh, an empty folder, the flows' folder and the wheel."""

import json
import os
import statistics
import subprocess
import sys
from pathlib import Path

REPEATS, ROWS, MOST = 5, 1_000_000, 0.5

# Each side gets the same pandas frame, and what it takes to load a model is not timed.
SIDES = """
import json, sys, time, warnings, lightgbm, pandas, firesteel
warnings.simplefilter("ignore")
model, trees = firesteel.load(sys.argv[1]), json.load(open(sys.argv[2]))
booster = lightgbm.Booster(model_str=trees["trees"])
frame = pandas.read_csv(sys.argv[3]).sample(int(sys.argv[4]), replace=True, random_state=1, ignore_index=True)
sides = {
    "firesteel": lambda: model.predict(frame).prediction.to_numpy(),
    "lightgbm": lambda: pandas.Index(trees["classes"])[booster.predict(frame[trees["names"]]).argmax(1)].to_numpy(),
}
for name, side in [*sides.items()] * int(sys.argv[5]):
    start = time.monotonic()
    classes = side()
    print(json.dumps([name, time.monotonic() - start, (classes == frame.Attack.to_numpy()).mean()]))
"""


def main(launcher: Path, work: Path, flows: Path, wheel: str) -> None:
    def run(*command: object, **environment: str) -> str:
        return subprocess.check_output(list(map(str, command)), cwd=work, env=environment or os.environ, text=True)

    train, test = (flows / f"nf-uq-{split}.csv.gz" for split in ["train", "test"])
    run(launcher, "train", "--output_dir", "run", f"data_source.train_path={train}", "training.model_type=mlp")
    run(
        sys.executable,
        launcher.parent / "peer/score.py",
        "fit",
        "trees.json",
        train,
        "--label=Attack",
        "--drop=Label,Dataset",
    )
    run(sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", "site", wheel)
    # With no PATH there is no Java.
    lines = run(sys.executable, "-c", SIDES, "run", "trees.json", test, ROWS, REPEATS, PYTHONPATH="site", PATH="")
    runs, seconds = [json.loads(line) for line in lines.splitlines()], {}
    for side in ["firesteel", "lightgbm"]:
        own = [one for one in runs if one[0] == side]
        seconds[side] = statistics.median(one[1] for one in own)
        print(f"{side}: {seconds[side]:.2f} s for {ROWS:,} rows, at an accuracy of {own[0][2]:.4f}")
    ratio = seconds["firesteel"] / seconds["lightgbm"]
    print(f"ratio {ratio:.2f} (at most {MOST})")
    sys.exit(ratio > MOST)


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]), Path(sys.argv[3]), sys.argv[4])
