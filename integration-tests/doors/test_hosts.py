"""A model with host features gives the same answers by every way, and its alarms make incidents."""

import json
import random
import subprocess

import pandas
import pytest
import stream
import ways
from ways import assert_same

from firesteel.ml import NeuralAnomalyDetector, NeuralAnomalyModel

SCANNER = "10.0.0.7"


def conn_log(seed, hours, scans):
    """Zeek's records of twenty quiet hosts, in the order of time. One of them may scan for a minute."""
    draw, start = random.Random(seed), 1_700_000_000

    def flow(at, source, destination, port, is_answered):
        ends = {"id.orig_h": source, "id.resp_h": destination, "id.resp_p": port}
        sizes = {"orig_bytes": draw.randrange(60, 900), "resp_pkts": draw.randrange(1, 9) * is_answered}
        return {"ts": round(start + at, 3), **ends, **sizes}

    quiet = [
        flow(draw.uniform(0, hours * 3600), f"10.0.0.{draw.randrange(20)}", f"10.1.0.{draw.randrange(4)}", 443, True)
        for _ in range(1500 * hours)
    ]
    scan = [flow(1800 + at / 3, SCANNER, f"10.2.0.{at}", 443, False) for at in range(180 * scans)]
    return sorted({row["ts"]: row for row in quiet + scan}.values(), key=lambda row: row["ts"])


def saved(file, rows):
    file.write_text("".join(json.dumps(row) + "\n" for row in rows))
    return file


ROWS = conn_log(2, hours=1, scans=True)


@pytest.fixture(scope="module")
def model(spark, tmp_path_factory):
    folder = tmp_path_factory.mktemp("hosts")
    quiet = saved(folder / "quiet.json", conn_log(1, hours=8, scans=False))
    settings = [f"data_source.train_path={quiet}", "data_source.hosts.enabled=true"]
    NeuralAnomalyDetector(modelType="mlp", outputDir=str(folder / "run"), settings=settings).fitFiles(spark)
    return folder / "run"


@pytest.fixture(scope="module")
def log(model):
    return saved(model.parent / "conn.json", ROWS)


@pytest.fixture(scope="module")
def wanted(model, log):
    return ways.predict(model, log, log.with_name("scored.jsonl"))


def test_a_file_in_any_order_and_a_pipe(model, log, wanted, tmp_path):
    backwards = saved(tmp_path / "backwards.json", ROWS[::-1])
    assert_same(ways.predict(model, backwards, tmp_path / "scored.jsonl")[::-1], wanted)
    assert_same(ways.predict(model, "-", "-", input=log.read_bytes()), wanted)


def test_http_remembers_the_hosts_between_requests(model, wanted):
    with ways.serving(model) as (_, client):
        parts = [ways.post(client, {"dataframe_records": ROWS[at : at + 99]}) for at in range(0, len(ROWS), 99)]
    assert_same([answer for part in parts for answer in part], wanted)


def test_transform_on_any_partitions(model, log, wanted, spark):
    scored = NeuralAnomalyModel.load(str(model)).transform(spark.read.json(str(log)).repartition(5)).orderBy("ts")
    assert_same([(["benign", "anomaly"][int(row.prediction)], row.score) for row in scored.collect()], wanted)


def test_the_stream(model, wanted, tmp_path):
    flagged = [at for at, (name, _) in enumerate(wanted) if name != "benign"]
    marked = [row | {"row": at} for at, row in enumerate(ROWS[: flagged[-1] + 1])]
    found = stream.alarms(tmp_path, {model: [*marked[:-1], marked[-1] | {"is_last": True}]})
    assert [alarm["row"] for alarm in found] == flagged
    assert_same(ways.answers(found), [wanted[at] for at in flagged])


def incidents(model, source, *options, **more):
    command = [ways.LAUNCHER, "incidents", "--model", model, "--input", source, "--output", "-", *options]
    return [json.loads(line) for line in subprocess.check_output(command, timeout=120, **more).splitlines()]


def test_the_scan_is_the_one_incident_unless_it_is_allowed(model, log, wanted):
    assert sum(name != "benign" for name, _ in wanted) > 180
    for found in [incidents(model, log), incidents(model, "-", input=log.read_bytes())]:
        assert {incident["source"]["ip"] for incident in found} == {SCANNER}
        start = pandas.Timestamp(found[-1]["event"]["start"]).timestamp()
        assert found[-1]["firesteel"]["count"] >= 170 and abs(start - 1_700_001_800) < 300
    assert incidents(model, log, "--allow", "10.0.0.0/29") == []


def test_the_onnx_file_of_an_anomaly_model(spark, tmp_path):
    """The graph makes no host features, so this model has none."""
    quiet = saved(tmp_path / "quiet.json", conn_log(1, hours=2, scans=False))
    settings = [f"data_source.train_path={quiet}"]
    NeuralAnomalyDetector(modelType="mlp", outputDir=str(tmp_path / "run"), settings=settings).fitFiles(spark)
    wanted = ways.predict(tmp_path / "run", saved(tmp_path / "conn.json", ROWS), "-")
    assert {name for name, _ in wanted} == {"benign", "anomaly"}
    assert_same(ways.onnx(tmp_path / "run/model/model.onnx", ROWS), wanted)
