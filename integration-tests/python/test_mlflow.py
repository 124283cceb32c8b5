"""Runs as MLflow's own client reads them from a real server."""

import base64
import contextlib
import http.server
import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time
import urllib.request
from pathlib import Path

import pandas
import pytest

os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"

import mlflow  # noqa: E402
from mlflow import MlflowClient  # noqa: E402

from firesteel import FiresteelError  # noqa: E402
from firesteel.ml import NeuralClassificationModel, NeuralClassifier, NeuralRegressor  # noqa: E402

SMALL = dict(modelType="mlp", hiddenSize=32, epochs=12, inputCols=["area", "town"])


def eventually(probe, seconds=180):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        with contextlib.suppress(OSError):
            if found := probe():
                return found
        time.sleep(0.2)
    raise TimeoutError(probe)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mlflow")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [sys.executable, "-m", "mlflow", "server", "--host", "127.0.0.1", "--port", str(port), "--workers", "1"]
    command += ["--backend-store-uri", f"sqlite:///{folder}/runs.db", "--artifacts-destination", folder / "artifacts"]
    environment = dict(os.environ, MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false")
    process = subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL, start_new_session=True)
    try:
        eventually(lambda: urllib.request.urlopen(f"http://127.0.0.1:{port}/health", timeout=5).read())
        yield f"http://127.0.0.1:{port}"
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@pytest.fixture
def client(server, monkeypatch, request):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", server)
    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", f"é & {request.node.name}")
    return MlflowClient(server)


def runs(client):
    experiment = client.get_experiment_by_name(os.environ["MLFLOW_EXPERIMENT_NAME"])
    return client.search_runs([experiment.experiment_id]) if experiment else []


def history(client, run, name):
    return sorted((point.step, point.value) for point in client.get_metric_history(run.info.run_id, name))


@contextlib.contextmanager
def gateway(server, admits):
    """A proxy before the server, which answers 503 unless it `admits` a request's headers."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def relay(self):
            body, status, answer = self.rfile.read(int(self.headers.get("Content-Length", 0))), 503, b"<h1>down</h1>"
            if admits(self.headers):
                kind = {"Content-Type": self.headers.get("Content-Type", "")}
                request = urllib.request.Request(server + self.path, body or None, kind, method=self.command)
                try:
                    response = urllib.request.urlopen(request, timeout=60)
                except urllib.error.HTTPError as error:
                    response = error
                status, answer = response.status, response.read()
            self.send_response(status)
            self.send_header("Content-Length", str(len(answer)))
            self.end_headers()
            self.wfile.write(answer)

        do_GET = do_POST = do_PUT = relay

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as proxy:
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        try:
            yield f"127.0.0.1:{proxy.server_port}"
        finally:
            proxy.shutdown()


def test_a_run_has_its_settings_its_metrics_its_report_and_its_model_and_no_secret(client, server, rows, tmp_path):
    wanted = "Basic " + base64.b64encode(b"ids:hunter2@").decode()
    with gateway(server, lambda headers: headers["Authorization"] == wanted) as address:
        settings = [f"mlflow.tracking_uri=http://ids:hunter2%40@{address}/", "data_source.options.password=hunter2"]
        model = NeuralClassifier(**SMALL, labelCol="grade", outputDir=str(tmp_path / "run"), settings=settings).fit(
            rows
        )
    [run] = runs(client)
    assert (run.info.status, run.info.run_name) == ("FINISHED", "run")
    assert run.data.params["model_params.mlp.hidden_size"] == "32"
    assert run.data.params["training.batch_size"] == str(model.getBatchSize())
    assert history(client, run, "val_accuracy") == list(enumerate(model.summary.validationAccuracies, 1))
    files = Path(client.download_artifacts(run.info.run_id, "", tmp_path.as_posix() + "/"))
    report = json.loads((files / "final_test_report_mlp.json").read_text())
    assert run.data.metrics["test_accuracy"] == report["accuracy"] > 0.9
    assert (files / "report.html").read_bytes() == (tmp_path / "run/report.html").read_bytes()
    assert NeuralClassificationModel.load(str(files)).transform(rows).collect() == model.transform(rows).collect()
    assert "hunter2" not in str(run.to_dictionary())
    assert not any(b"hunter2" in file.read_bytes() for file in tmp_path.rglob("*") if file.is_file())


def test_a_fit_without_a_folder_is_tracked_too_and_writes_to_an_artifact_store_of_files(client, rows, tmp_path):
    client.create_experiment(os.environ["MLFLOW_EXPERIMENT_NAME"], tmp_path.as_uri())
    model = NeuralRegressor(**SMALL, labelCol="price").fit(rows)
    [run] = runs(client)
    assert run.data.metrics["best_val_rmse"] == min(model.summary.validationRmses)
    assert {"report.html", "model"} <= {file.path for file in client.list_artifacts(run.info.run_id)}


SCORE_BY_UDF = """
import sys, mlflow
from pyspark.sql import SparkSession, functions

spark = SparkSession.builder.master("local[1]").config("spark.ui.enabled", "false").getOrCreate()
score = mlflow.pyfunc.spark_udf(spark, sys.argv[1], result_type="prediction string, probability double, score double")
flows = spark.read.csv(sys.argv[2], header=True, inferSchema=True)
flows.withColumn("answer", score(functions.struct("*"))).select("answer.*").toPandas().to_csv(sys.argv[3])
"""


def test_a_model_is_registered_and_loaded_and_agrees_with_predict(client, spark, houses, tmp_path):
    flows = tmp_path / "flows.csv"
    flows.write_text(houses.read_text().replace("area", "id.area", 1))
    settings = [f"data_source.train_path={flows}", "data_source.benign_label=cheap", "data_source.drop_columns=[price]"]
    NeuralClassifier(modelType="mlp", labelCol="grade", outputDir=str(tmp_path / "run"), settings=settings).fitFiles(
        spark
    )
    command = ["firesteel", "predict", "--model", tmp_path / "run", "--input", flows, "--output", tmp_path / "a.csv"]
    subprocess.run(command, check=True, timeout=120)
    wanted = pandas.read_csv(tmp_path / "a.csv")[["prediction", "probability", "score"]]

    [run] = runs(client)
    uri = f"models:/ids/{mlflow.register_model(f'runs:/{run.info.run_id}/model', 'ids').version}"
    loaded = mlflow.pyfunc.load_model(uri)
    assert loaded.metadata.signature.inputs.input_names() == ["id.area", "town"]
    # The tests' own session has no Python on its executors.
    subprocess.run([sys.executable, "-c", SCORE_BY_UDF, uri, flows, tmp_path / "b.csv"], check=True, timeout=300)
    for found in [loaded.predict(pandas.read_csv(flows)), pandas.read_csv(tmp_path / "b.csv", index_col=0)]:
        pandas.testing.assert_frame_equal(found, wanted, atol=1e-6, check_dtype=False)


def test_a_failed_run_is_marked_failed(client, rows):
    with pytest.raises(FiresteelError):
        NeuralRegressor(**SMALL, labelCol="grade").fit(rows)
    [run] = runs(client)
    assert run.info.status == "FAILED" and "no finite number" in run.data.tags["firesteel.error"]


def test_a_stopped_run_is_marked_killed_and_a_resumed_one_continues_it(client, spark, houses, tmp_path):
    settings = [f"data_source.train_path={houses}", "data_source.label_column=grade", "training.model_type=rnn"]
    command = ["firesteel", "train", "--output_dir", tmp_path, *settings, "training.epochs=100000"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as job:
        try:
            eventually(lambda: any("val_loss" in run.data.metrics for run in runs(client)))
        finally:
            job.terminate()
    [run] = runs(client)
    assert run.info.status == "KILLED"
    epochs = max(int(file.name.split("-")[1]) for file in (tmp_path / "checkpoints").glob("*.ckpt")) + 2
    NeuralClassifier(settings=settings, epochs=epochs, outputDir=str(tmp_path), resume=True).fitFiles(spark)
    [run] = runs(client)
    assert (run.info.status, run.data.tags["changed.training.epochs"]) == ("FINISHED", str(epochs))
    losses = json.loads((tmp_path / "training_history_rnn.json").read_text())["val_losses"]
    assert history(client, run, "val_loss") == list(enumerate(losses, 1))


def test_a_server_that_comes_back_gets_what_it_missed(client, server, rows):
    answers = iter([False])
    with gateway(server, lambda _: next(answers, True)) as address:
        NeuralClassifier(**SMALL, labelCol="grade", settings=[f"mlflow.tracking_uri=http://{address}"]).fit(rows)
    [run] = runs(client)
    assert run.info.status == "FINISHED" and len(history(client, run, "train_loss")) == 12 and run.data.params


@pytest.mark.parametrize("address", ["http://127.0.0.1:{port}", "sqlite:///runs.db"])
def test_a_server_that_is_down_costs_a_notice(rows, tmp_path, monkeypatch, address):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("MLFLOW_TRACKING_URI", address.format(port=closed.getsockname()[1]))
        NeuralClassifier(**SMALL, labelCol="grade", outputDir=str(tmp_path)).fit(rows)
    notices = [line for line in (tmp_path / "train.log").read_text().splitlines() if "MLflow" in line]
    assert 1 <= len(notices) <= 2 and all("notice: " in line for line in notices)
    assert (tmp_path / "report.html").exists()
