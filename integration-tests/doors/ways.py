"""The ways to a model's answers. Each gives a class and a score for each row."""

import contextlib
import http.client
import json
import math
import os
import subprocess
from pathlib import Path

import numpy
import onnxruntime

ROOT = Path(__file__).resolve().parents[2]
STORED = ROOT / "scala/app/src/test/formats/2"
LAUNCHER = os.environ["FIRESTEEL_LAUNCHER"]
DEADLINE_SECONDS = 120

# A graph takes its numeric columns as floats, so its caller reads them.
NUMBERS = {"5%": 0.05, "1.2 M": 1.2e6, "1,234": 1234, "0x1F4": 500, "T": 1, "F": 0}


def answers(rows):
    return [(row["prediction"], row["score"]) for row in rows]


def assert_same(found, wanted):
    assert [name for name, _ in found] == [name for name, _ in wanted]
    numpy.testing.assert_allclose([score for _, score in found], [score for _, score in wanted], rtol=0, atol=1e-5)


def predict(model, source, target, **options):
    command = [LAUNCHER, "predict", "--model", model, "--input", source, "--output", target]
    done = subprocess.run(command, capture_output=True, timeout=DEADLINE_SECONDS, **options)
    assert done.returncode == 0, done.stderr.decode()
    written = done.stdout if target == "-" else Path(target).read_bytes()
    return answers(map(json.loads, written.splitlines()))


@contextlib.contextmanager
def serving(model, *options, **variables):
    """The server's process, and a connection to it."""
    command = [LAUNCHER, "serve", "--model", model, "--port", "0", *options]
    pipes = dict(stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    with subprocess.Popen(command, env=os.environ | variables, **pipes) as server:
        try:
            first = server.stdout.readline()
            assert first.startswith("listening on http://127.0.0.1:"), server.stderr.read()
            port = int(first.rpartition(":")[2])
            with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=DEADLINE_SECONDS)) as client:
                yield server, client
        finally:
            server.kill()


def post(client, body, kind="application/json", **headers):
    client.request(
        "POST", "/invocations", body if isinstance(body, bytes) else json.dumps(body), {"Content-Type": kind} | headers
    )
    reply = json.load(client.getresponse())
    assert "predictions" in reply, reply
    return answers(reply["predictions"])


def leaf(row, name):
    if not isinstance(row, dict) or name in row:
        return row and row[name]
    first, _, rest = name.partition(".")
    return leaf(row.get(first), rest)


def number(value):
    if str(value).lower() in ("true", "false"):
        return str(value).lower() == "true"
    try:
        return float(NUMBERS.get(value, value))
    except (TypeError, ValueError):
        return math.nan


def onnx_outputs(file, rows):
    """By name. `rows` are dicts, which may be nested."""
    session = onnxruntime.InferenceSession(file)
    metadata = session.get_modelmeta().custom_metadata_map
    cells = {
        name: [[[leaf(row, column) for column in json.loads(metadata[name])]] for row in rows]
        for name in ("features", "categories")
    }
    with numpy.errstate(over="ignore"):
        features = numpy.float32([[list(map(number, step))] for [step] in cells["features"]])
    categories = [[["" if value is None else str(value) for value in step]] for [step] in cells["categories"]]
    inputs = dict(features=features, categories=numpy.array(categories, dtype=object))
    outputs = session.run(None, {one.name: inputs[one.name] for one in session.get_inputs()})
    return {output.name: values for output, values in zip(session.get_outputs(), outputs, strict=True)}


def onnx(file, rows):
    outputs = onnx_outputs(file, rows)
    return list(zip(outputs["decision"], outputs["score"], strict=True))
