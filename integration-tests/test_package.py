"""The unpacked package trains with nothing but Java and Spark, and other programs agree with what it reports."""

import contextlib
import http.client
import json
import os
import re
import shutil
import subprocess
import tempfile
import zipfile
from pathlib import Path

import numpy
import onnxruntime
import pandas
import pytest
import torch
import twins
from numpy.testing import assert_allclose
from safetensors.torch import load_file
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

ROOT = Path(__file__).parent.parent
FLOWS = Path(os.environ.get("FIRESTEEL_DATA", ROOT / "../shared/data")).resolve() / "flows"
# What the scripts of Firesteel and Spark, and Hadoop's local file system, call.
TOOLS = "java bash sh env dirname readlink uname grep head awk ls ps chmod stat rm id getconf tar"


@pytest.fixture(scope="module")
def home():
    with tempfile.TemporaryDirectory(prefix="firesteel package ") as scratch:
        subprocess.run(["tar", "-xzf", os.environ["FIRESTEEL_PACKAGE"], "-C", scratch], check=True)
        [home] = Path(scratch).iterdir()
        (home.parent / "tools").mkdir()
        for tool in filter(None, map(shutil.which, TOOLS.split())):
            (home.parent / "tools" / Path(tool).name).symlink_to(tool)
        yield home


def run(home, spark, *arguments):
    environment = dict(PATH=str(home.parent / "tools"), HOME=str(home.parent), SPARK_LOCAL_IP="127.0.0.1")
    if spark:
        environment["SPARK_HOME"] = os.environ[f"FIRESTEEL_SPARK{spark}"]
    command = [home / "run.sh", *arguments]
    return subprocess.run(command, cwd=home, env=environment, capture_output=True, text=True, timeout=900)


def test_the_launcher_and_the_library_in_each_jar_need_only_glibc_2_17(home):
    files = [home / "bin/firesteel"]
    for scala in ["2.12", "2.13"]:
        with zipfile.ZipFile(home / f"lib/scala-{scala}/firesteel.jar") as jar:
            [library] = [name for name in jar.namelist() if name.endswith("libfiresteel.so")]
            files.append(jar.extract(library, home.parent / scala))
    for file in files:
        needs = subprocess.check_output(["objdump", "-p", file], text=True)
        assert max(int(minor) for minor in re.findall(r"GLIBC_2\.(\d+)", needs)) <= 17
        glibc = r"(libc|libm|libdl|libpthread|librt|libutil|ld-linux.*)\.so\.\d"
        assert all(re.fullmatch(glibc, name) for name in re.findall(r"NEEDED\s+(\S+)", needs))


def test_without_spark_the_package_says_how_to_name_one(home):
    done = run(home, None, "train")
    assert done.returncode != 0 and "SPARK_HOME" in done.stderr


@pytest.mark.parametrize("program", ["run.sh", "the launcher alone"])
def test_predict_and_serve_need_neither_java_nor_spark(home, tmp_path, program):
    tools, zeek = tmp_path / "tools", ROOT.resolve() / "scala/app/src/test/formats/2/zeek"
    tools.mkdir()
    for tool in ["dirname", "readlink"]:
        (tools / tool).symlink_to(shutil.which(tool))
    start = [home / "run.sh" if program == "run.sh" else shutil.copy(home / "bin/firesteel", tmp_path)]
    bare = dict(cwd=tmp_path, env=dict(PATH=str(tools)), text=True)
    wanted = pandas.read_json(zeek / "scored.jsonl", lines=True)

    def check(found):
        assert list(found.prediction) == list(wanted.prediction)
        assert_allclose(found.probability, wanted.probability, rtol=0, atol=1e-4)

    predict = ["predict", "--model", zeek, "--input", zeek / "messy.log", "--output", "scored.csv.gz"]
    subprocess.run(start + predict, check=True, timeout=120, **bare)
    check(pandas.read_csv(tmp_path / "scored.csv.gz"))

    body = json.dumps({"dataframe_records": list(map(json.loads, (zeek / "messy.json").read_text().splitlines()))})
    with subprocess.Popen([*start, "serve", "--model", zeek, "--port", "0"], stdout=subprocess.PIPE, **bare) as server:
        try:
            port = int(server.stdout.readline().rpartition(":")[2])
            with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=120)) as client:
                client.request("POST", "/invocations", body, {"Content-Type": "application/json"})
                check(pandas.DataFrame(json.load(client.getresponse())["predictions"]))
        finally:
            server.terminate()
        assert server.wait(120) == 0


@pytest.fixture(scope="module", params=[(3, "gru", "fused"), (4, "attention_gru", "torch")], ids=str)
def results(home, request):
    if not FLOWS.is_dir():
        pytest.skip(f"{FLOWS} is missing")
    spark, model, engine = request.param
    paths = [f"data_source.{split}_path={FLOWS}/nf-uq-{split}.csv.gz" for split in ["train", "val", "test"]]
    settings = [f"training.model_type={model}", "training.epochs=2", "model_params.default.hidden_size=64"]
    folder = home.parent / model
    done = run(home, spark, "train", "--output_dir", folder, *paths, *settings)
    assert done.returncode == 0, done.stdout + done.stderr
    report = json.loads((folder / f"final_test_report_{model}.json").read_text())
    assert report["model_info"]["engine"] == engine
    return folder, model, report


def encoded(encoder, raw):
    """The definitions of rust/model/src/encoder/description.rs, in float64."""
    outputs = []
    for scaled in encoder["scaled"]:
        x = raw[:, scaled["column"]]
        t = numpy.sign(x) * numpy.log1p(abs(x)) if scaled["log"] else x
        outputs.append(((t - scaled["center"]) * scaled["factor"]).clip(-scaled["limit"], scaled["limit"]))
    for bins in encoder["bins"]:
        edges = numpy.float32(bins["edges"]).astype(float)
        ramps = zip(edges[:-1], edges[1:], strict=True)
        outputs += [((raw[:, bins["column"]] - lower) / (upper - lower)).clip(0, 1) for lower, upper in ramps]
    for one_hot in encoder["one_hot"]:
        known = [raw[:, one_hot["column"]] == numpy.float32(value) for value in one_hot["values"]]
        outputs += [*known, ~numpy.any(known, 0)]
    outputs += [numpy.isnan(raw[:, column]) for column in encoder["missing"]]
    return numpy.nan_to_num(numpy.stack(outputs, 1)).astype(numpy.float32)


def test_onnxruntime_and_pytorch_reproduce_the_test_report(results):
    folder, kind, report = results
    flows = pandas.read_csv(FLOWS / "nf-uq-test.csv.gz")
    session = onnxruntime.InferenceSession(folder / "model/model.onnx")
    metadata = {key: json.loads(value) for key, value in session.get_modelmeta().custom_metadata_map.items()}
    assert metadata["categories"] == []
    largest = numpy.finfo(numpy.float32).max
    raw = flows[metadata["features"]].to_numpy(float).clip(-largest, largest).astype(numpy.float32)
    logits, prediction = session.run(["logits", "prediction"], {"features": raw[:, None]})

    assert report["accuracy"] > 0.9
    assert report["weighted avg"]["support"] == len(flows) == 30_845
    # A row whose two best logits are within rounding may go either way.
    best = numpy.sort(logits, 1)
    ties = (best[:, -1] - best[:, -2] < 2e-4).sum()
    for name, rows in flows.groupby("Attack"):
        assert report[name]["support"] == len(rows)
        assert abs((prediction[rows.index] == name).sum() - round(report[name]["recall"] * len(rows))) <= ties

    model = twins.build(json.loads((folder / "model/model.json").read_text())["model"]).eval()
    state = torch.load(folder / f"best_{kind}_model.pth", weights_only=True)
    model.load_state_dict(state, strict=True)
    torch.testing.assert_close(load_file(folder / "model/weights.safetensors"), state, rtol=0, atol=0)
    with torch.no_grad():
        inputs = torch.from_numpy(encoded(metadata["encoder"], raw.astype(float)))
        assert_allclose(model(inputs[:, None]), logits, rtol=0, atol=1e-4)


def test_tensorboard_shows_the_history(results):
    folder, kind, _ = results
    history = json.loads((folder / f"training_history_{kind}.json").read_text())
    events = EventAccumulator(str(folder / "tensorboard")).Reload()
    for tag, key in [("loss/train", "train_losses"), ("accuracy/validation", "val_accuracies")]:
        assert [point.step for point in events.Scalars(tag)] == [1, 2]
        assert_allclose([point.value for point in events.Scalars(tag)], history[key], rtol=1e-6)
