"""run.sh as users type it, through real spark-submit."""

import csv
import json
import os
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
RUN = os.environ.get("FIRESTEEL_RUN", str(ROOT / "run.sh"))
DATA = Path(os.environ.get("FIRESTEEL_DATA", ROOT.parent / "shared/data")).resolve()


def run(folder, *args, status=0):
    done = subprocess.run([RUN, *map(str, args)], cwd=folder, text=True, timeout=900, stdin=subprocess.DEVNULL,
                          stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    assert done.returncode == status, done.stdout
    return done.stdout


def report(folder):
    return json.loads(next(folder.glob("final_test_report_*.json")).read_text())


def supports(figures):
    return sum(value["support"] for key, value in figures.items() if key not in
               ("accuracy", "macro avg", "weighted avg", "model_info"))


def small_table(folder, labels=("up", "down")):
    kinds = [row % len(labels) for row in range(300)]
    rows = "".join(f"{row % 7},{kind * 500 + row * 37 % 300},{labels[kind]}\n" for row, kind in enumerate(kinds))
    (folder / "rows.csv").write_text("a,b,label\n" + rows)
    (folder / "job.yaml").write_text("data_source: {train_path: rows.csv, temp_dir: staging}\n"
                                     "training: {epochs: 5, batch_size: 8, num_processes: 2}\n"
                                     "model_params: {default: {hidden_size: 16, num_layers: 1}}\n")


def test_the_demo_ends_by_itself_with_a_model_and_builds_nothing_the_second_time(tmp_path):
    output = run(tmp_path)
    folder = Path(output.split("results: ")[-1].strip())
    assert "synthetic" in output and "2 ranks" in output and " INFO " not in output
    assert report(folder)["accuracy"] > 0.9 and (folder / "best_gru_model.pth").exists()
    again = run(tmp_path, "train", "--dry-run")
    assert "spark-submit" in again and "building" not in again and "fetching" not in again


@pytest.mark.skipif(not DATA.exists(), reason="the real data is missing")
def test_real_flows_are_learnt_scored_and_evaluated(tmp_path):
    flows = DATA / "flows"
    (tmp_path / "job.yaml").write_text(json.dumps({
        "data_source": {**{f"{split}_path": str(flows / f"nf-uq-{split}.csv.gz") for split in ("train", "val", "test")},
                        "label_column": "Attack", "drop_columns": ["Label", "Dataset"]},
        "training": {"model_type": "gru", "num_processes": 2},
        "model_params": {"gru": {"hidden_size": 128, "num_layers": 3}},
    }))
    print(run(tmp_path, "train", "--config", "job.yaml", "--output_dir", "run"))
    trained = report(tmp_path / "run")
    assert trained["model_info"]["engine"] == "fused" and trained["accuracy"] >= 0.976 and supports(trained) == 30_845

    run(tmp_path, "evaluate", "--model", "run", "--input", flows / "nf-uq-test.csv.gz", "--output_dir", "again")
    assert {**report(tmp_path / "again"), "model_info": None} == {**trained, "model_info": None}

    run(tmp_path, "predict", "--model", "run", "--input", flows / "unlabelled.csv.gz", "--output", "scored.csv")
    rows = list(csv.DictReader((tmp_path / "scored.csv").open()))
    assert len(rows) == 10_000
    assert all(row["prediction"] in trained and 0 < float(row["probability"]) <= 1 for row in rows)


def test_the_job_gets_its_arguments_when_one_is_a_secret(tmp_path):
    small_table(tmp_path)
    output = run(tmp_path, "train", "--output_dir", "run", "data_source.train_path=rows.csv", "training.epochs=1",
                 "spark.conf.spark.hadoop.fs.azure.account.key.acme=hunter2")
    assert "epoch 1/1" in output and "hunter2" not in output
    assert not [file for file in (tmp_path / "run").rglob("*") if file.is_file() and b"hunter2" in file.read_bytes()]


def test_a_model_of_the_torch_engine_trains_and_predicts(tmp_path):
    small_table(tmp_path)
    run(tmp_path, "train", "--config", "job.yaml", "--output_dir", "run", "training.model_type=attention_gru",
        "model_params.default.bidirectional=true")
    assert report(tmp_path / "run")["model_info"]["engine"] == "torch"
    run(tmp_path, "predict", "--model", "run", "--input", "rows.csv", "--output", "scored.jsonl")
    rows = [json.loads(line) for line in (tmp_path / "scored.jsonl").read_text().splitlines()]
    assert sum(row["prediction"] == row["label"] for row in rows) >= 290


@pytest.mark.parametrize(("setting", "labels", "named"), [
    ("training.epoch=3", "ud", "training.epochs"),
    ("spark.master=local[1]", "ud", "only 1 slot"),
    ("data_source.train_path=absent.csv", "ud", "absent.csv"),
    ("data_source.label_column=Attack", "ud", "Attack"),
    ("training.seed=1", "u", "class"),
    ("training.learning_rate=1e30", "ud", "NaN"),
])
def test_a_failure_is_one_message_and_a_non_zero_exit(tmp_path, setting, labels, named):
    small_table(tmp_path, labels)
    output = run(tmp_path, "train", "--config", "job.yaml", "--output_dir", "run", setting, status=1)
    assert named in output.splitlines()[-1] and "\tat " not in output and "Exception" not in output
    assert not list(tmp_path.glob("run/final_test_report*")) and not list(tmp_path.glob("staging/*"))
