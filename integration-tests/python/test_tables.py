"""`firesteel.load` and `firesteel.read`, against the installed `firesteel predict`."""

import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

import pandas
import polars
import pyarrow.csv
import pytest

import firesteel
from firesteel.ml import NeuralClassificationModel

STORED = Path(__file__).resolve().parents[2] / "scala/app/src/test/formats/2"
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def predicted(model, file, *options):
    command = ["firesteel", "predict", "--model", model, "--input", file, "--output", "-", *options]
    return [json.loads(line) for line in subprocess.check_output(command, timeout=120).splitlines()]


def assert_same(found, wanted):
    assert [row["prediction"] for row in found] == [row["prediction"] for row in wanted]
    for name in ["probability", "score"]:
        assert [row[name] for row in found] == pytest.approx([row[name] for row in wanted], abs=1e-5)


@pytest.mark.parametrize(
    ("read", "rows"),
    [
        (pandas.read_csv, lambda table: table.to_dict("records")),
        (lambda file: polars.read_csv(file, infer_schema_length=None), polars.DataFrame.to_dicts),
        (pyarrow.csv.read_csv, pyarrow.Table.to_pylist),
    ],
    ids=["pandas", "polars", "arrow"],
)
def test_a_table_gets_the_columns_and_the_answers_of_predict(read, rows):
    model, file = STORED / "flows", STORED / "flows/messy.csv"
    table, wanted = read(file), predicted(model, file, "--explain")
    scored = firesteel.load(model).predict(table, explain=True)
    assert type(scored) is type(table) and list(rows(scored)[0]) == list(wanted[0])
    assert_same(rows(scored), wanted)
    leading = [
        [row["explanation"] and row["explanation"][0]["column"] for row in all] for all in [rows(scored), wanted]
    ]
    assert leading[0] == leading[1] and any(leading[0])
    assert len(firesteel.load(model).predict(table[:0])) == 0


@pytest.mark.parametrize("kind", ["zeek", "eve"])
def test_a_sensors_records_may_be_nested_or_flat(kind):
    model, file = STORED / kind, STORED / kind / "messy.json"
    records = [json.loads(line) for line in file.read_text().splitlines()]
    for table in [pandas.DataFrame(records), pandas.json_normalize(records)]:
        assert_same(firesteel.load(model).predict(table).to_dict("records"), predicted(model, file))


def test_a_frame_keeps_its_index_and_can_be_scored_again_by_a_pickled_model():
    model, table = firesteel.load(STORED / "flows"), pandas.read_csv(STORED / "flows/messy.csv")[::-2]
    once = model.predict(table)
    twice = pickle.loads(pickle.dumps(model)).predict(once)
    assert twice.index.equals(table.index) and "prediction" not in table
    assert list(twice.input_prediction) == list(twice.prediction) == list(once.prediction)


def test_what_cannot_be_scored_is_refused_by_name(tmp_path):
    model, table = firesteel.load(STORED / "flows"), pandas.read_csv(STORED / "flows/messy.csv")
    with pytest.raises(firesteel.FiresteelError, match=f"no column {model.columns[0]}"):
        model.predict(table.drop(columns=model.columns[0]))
    with pytest.raises(firesteel.FiresteelError, match=tmp_path.name):
        firesteel.load(tmp_path)
    with pytest.raises((TypeError, firesteel.FiresteelError), match="pandas"):
        model.predict([1, 2])


def test_scoring_needs_neither_java_nor_pyspark():
    script = (
        "import sys, pandas, firesteel as f; print(len(f.load(sys.argv[1]).predict(pandas.read_csv(sys.argv[2])))); "
    )
    command = [sys.executable, "-c", script + "assert 'pyspark' not in sys.modules", STORED / "flows"]
    bare = {"PYTHONPATH": os.environ["PYTHONPATH"], "PATH": ""}
    assert int(subprocess.check_output([*command, STORED / "flows/messy.csv"], env=bare, timeout=120)) > 10


def test_read_gives_spark_a_zeek_log_as_train_reads_it(spark):
    model, file = NeuralClassificationModel.load(str(STORED / "zeek")), STORED / "zeek/messy.log"
    found = [model.classNames[int(row.prediction)] for row in model.transform(firesteel.read(spark, file)).collect()]
    assert found == [row["prediction"] for row in predicted(STORED / "zeek", file)]
    with pytest.raises(firesteel.FiresteelError, match="no-such.log"):
        firesteel.read(spark, "no-such.log")
