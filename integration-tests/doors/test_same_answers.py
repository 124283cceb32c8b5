"""The same messy rows get the same answers from a file, a pipe, HTTP, `transform`, the stream and ONNX."""

import csv
import json
from dataclasses import dataclass

import pandas
import pytest
import stream
import ways
from ways import STORED, assert_same

from firesteel.ml import NeuralClassificationModel

# Categories in spellings that a graph cannot know, as docs/models.md says.
UNLISTED = {"5.3e1", "1.67772161e8", "half  open"}


@dataclass(frozen=True)
class Log:
    kind: str
    name: str

    @property
    def model(self):
        return STORED / self.kind

    @property
    def file(self):
        return self.model / self.name

    def rows(self):
        """As a program would pass them on that knows nothing of their types."""
        lines = self.file.read_text().splitlines()
        if self.file.suffix == ".json":
            return [json.loads(line) for line in lines]
        if self.file.suffix == ".csv":
            return list(csv.DictReader(lines))
        [names] = [line.split("\t")[1:] for line in lines if line.startswith("#fields")]
        cells = [line.replace("(empty)", "").split("\t") for line in lines if not line.startswith("#")]
        return [dict(zip(names, row, strict=True)) for row in cells]

    def frame(self, spark):
        if self.file.suffix == ".json":
            return spark.read.json(str(self.file))
        if self.file.suffix == ".csv":
            return spark.read.csv(str(self.file), header=True, escape='"')
        return spark.read.csv(str(self.file), sep="\t", comment="#").replace("(empty)", "").toDF(*self.rows()[0])


LOGS = [Log("flows", "messy.csv"), Log("zeek", "messy.log"), Log("zeek", "messy.json"), Log("eve", "messy.json")]


@pytest.fixture(scope="module", params=LOGS, ids=lambda log: f"{log.kind}/{log.name}")
def log(request):
    return request.param


@pytest.fixture(scope="module")
def wanted(log, tmp_path_factory):
    return ways.predict(log.model, log.file, tmp_path_factory.mktemp("file") / "scored.jsonl")


def test_a_file_gets_the_answers_of_the_release(log, wanted):
    released = [json.loads(line) for line in (log.model / "scored.jsonl").read_text().splitlines()]
    assert [name for name, _ in wanted] == [row["prediction"] for row in released]
    benign = [(score, row) for (name, score), row in zip(wanted, released, strict=True) if name == "benign"]
    assert 0 < len(benign) < len(wanted)
    assert [score for score, _ in benign] == pytest.approx([1 - row["probability"] for _, row in benign], abs=1e-5)


def test_a_pipe(log, wanted):
    assert_same(ways.predict(log.model, "-", "-", input=log.file.read_bytes()), wanted)


def test_http(log, wanted):
    with ways.serving(log.model) as (_, client):
        rows = log.rows()
        assert_same(ways.post(client, {"dataframe_records": rows}), wanted)
        assert_same([ways.post(client, {"dataframe_records": [row]})[0] for row in rows], wanted)
        assert_same(ways.post(client, {"dataframe_split": pandas.DataFrame(rows).to_dict("split")}), wanted)
        flat = pandas.json_normalize(rows).to_csv(index=False).encode()
        assert_same(ways.post(client, log.file.read_bytes() if log.file.suffix == ".csv" else flat, "text/csv"), wanted)


def test_transform(log, wanted, spark):
    model = NeuralClassificationModel.load(str(log.model))
    scored = model.transform(log.frame(spark)).select("prediction", "probability").collect()
    benign = model.classNames.index("benign")
    assert_same([(model.classNames[int(row.prediction)], 1 - row.probability[benign]) for row in scored], wanted)


@pytest.fixture(scope="module")
def alarms(tmp_path_factory):
    """Of all logs. Each record is marked with its log and its place."""
    messages = {}
    for log in LOGS:
        marked = [row | {"mark": {"log": LOGS.index(log), "row": at}} for at, row in enumerate(log.rows())]
        messages.setdefault(log.model, []).extend(marked)
    for model, records in messages.items():
        released = map(json.loads, (model / "scored.jsonl").read_text().splitlines())
        alarm = next(at for at, row in enumerate(released) if row["prediction"] != "benign")
        records.append(records[alarm] | {"mark": {"log": None}, "is_last": True})
    return stream.alarms(tmp_path_factory.mktemp("stream"), messages)


def test_the_stream(log, wanted, alarms):
    found, rows = [alarm for alarm in alarms if alarm["mark"]["log"] == LOGS.index(log)], log.rows()
    flagged = [at for at, (name, _) in enumerate(wanted) if name != "benign"]
    assert [alarm["mark"]["row"] for alarm in found] == flagged
    assert_same(ways.answers(found), [wanted[at] for at in flagged])
    assert all(
        rows[at].items() <= alarm.items() and alarm["explanation"] for at, alarm in zip(flagged, found, strict=True)
    )


def test_onnx(log, wanted, exported):
    rows = log.rows()
    listed = [at for at, row in enumerate(rows) if not UNLISTED & set(map(str, row.values()))]
    assert_same(ways.onnx(exported(log.model), [rows[at] for at in listed]), [wanted[at] for at in listed])
