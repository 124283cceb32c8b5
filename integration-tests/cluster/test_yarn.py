"""Real spark-submit on real YARN, HDFS and Alluxio, all set up from conf/."""

import os
import signal
from collections.abc import Iterator
from pathlib import Path

import pytest
from conftest import ROWS, Bench, assert_prepares_on_both_cores, isolated, outcome, progress, report, slow
from daemons import Alluxio, Hadoop
from processes import jvms

pytestmark = isolated


@pytest.fixture(scope="module")
def hadoop(tmp_path_factory: pytest.TempPathFactory, flows: Path) -> Iterator[Hadoop]:
    hadoop = Hadoop(tmp_path_factory.mktemp("hadoop"))
    try:
        hadoop.fs("-mkdir", "/spark-logs", "/alluxio", "/staging", "/results")
        hadoop.fs("-put", flows, "/flows.csv")
        yield hadoop
    finally:
        hadoop.stop()


@pytest.fixture
def yarn(bench: Bench, hadoop: Hadoop) -> Bench:
    bench.use_yarn(hadoop)
    return bench


def assert_whole(folder: Path, engine: str) -> None:
    figures = report(folder)
    assert figures["model_info"]["engine"] == engine
    assert figures["accuracy"] > 0.9 and abs(figures["macro avg"]["support"] - 0.15 * ROWS) < 100
    assert (folder / "confusion_matrix_gru.png").exists()


@pytest.mark.parametrize("name", ["--output_dir", pytest.param("artifact_storage.output_dir", marks=slow)])
def test_cluster_mode_pins_its_executors_and_outlives_its_driver(
    yarn: Bench, hadoop: Hadoop, unbroken: object, name: str
) -> None:
    hadoop.fs("-rm", "-r", "-f", "/results/*")
    yarn.config["spark"] |= {"dynamic_allocation_enabled": True, "dynamic_allocation_max_executors": 4}
    job = yarn.start("cluster", f"{name}={hadoop.url}/results/run")
    job.until(lambda: progress(hadoop.names_under("/results")) >= (1, 0), "the second epoch")
    assert len(jvms(hadoop.process.pid, "CoarseGrainedExecutorBackend")) == 2
    (driver,) = jvms(hadoop.process.pid, "ApplicationMaster")
    os.kill(driver, signal.SIGKILL)
    assert "pinned at 2" in job.succeeds()

    (folder,) = hadoop.fs("-ls", "-C", "/results").split()
    hadoop.fs("-get", folder, yarn.out)
    assert_whole(yarn.out, "fused")
    assert any("resuming from" in log.read_text() for log in yarn.out.glob("*.log"))
    assert outcome(yarn.out) == unbroken
    assert not hadoop.names_under("/staging")


@slow
def test_libtorch_travels_with_the_job_and_every_core_prepares(yarn: Bench, hadoop: Hadoop) -> None:
    yarn.config["spark"] |= {"num_executors": 1, "executor_cores": 2}
    settings = ["training.engine=torch", "training.epochs=1", "training.batch_size=128", "training.num_processes=1"]
    yarn.start("cluster", "--output_dir", f"{hadoop.url}/torch", *settings).succeeds()
    hadoop.fs("-get", "/torch", yarn.out)
    assert_whole(yarn.out, "torch")
    assert "1 rank of 2 threads" in (yarn.out / "train.log").read_text()
    assert_prepares_on_both_cores(hadoop.fs("-cat", hadoop.names_under("/spark-logs")[-1]))
    assert not hadoop.names_under("/staging")


def test_a_failure_in_cluster_mode_reaches_the_terminal_and_the_exit_code(yarn: Bench, hadoop: Hadoop) -> None:
    job = yarn.start("cluster", "--output_dir", f"{hadoop.url}/failed", "training.memory_budget_mb=4000")
    assert "raise executor_memory_overhead" in job.fails()


def test_client_mode_works_through_alluxio_and_its_results_outlive_the_worker(
    yarn: Bench, hadoop: Hadoop, tmp_path_factory: pytest.TempPathFactory
) -> None:
    hadoop.fs("-cp", "/flows.csv", "/alluxio/flows.csv")
    alluxio = Alluxio(tmp_path_factory.mktemp("alluxio"))
    try:
        yarn.config["active_storage"] = "alluxio"
        yarn.config["data_source"] |= {"train_path": f"{alluxio.url}/flows.csv", "temp_dir": f"{alluxio.url}/staging"}
        output = yarn.start("client", "--output_dir", f"{alluxio.url}/results", "training.epochs=2").succeeds()
        assert "epoch 2/2" in output and " INFO " not in output.replace("INFO Client", "")
        assert any(path.is_file() for path in (alluxio.folder / "ramdisk").rglob("*"))
        alluxio.lose_worker()
    finally:
        alluxio.stop()
    hadoop.fs("-get", "/alluxio/results", yarn.out)
    assert_whole(yarn.out, "fused")
    assert not hadoop.names_under("/alluxio/staging")


@slow
def test_a_name_node_that_restarts_in_mid_run_changes_no_bit(yarn: Bench, hadoop: Hadoop, unbroken: object) -> None:
    hadoop.fs("-mkdir", "/restarted")
    job = yarn.start("client", "--output_dir", f"{hadoop.url}/restarted")
    job.until(lambda: progress(hadoop.names_under("/restarted")) >= (1, 0), "the second epoch")
    hadoop.restart_name_node()
    assert job.process.poll() is None, job.output
    job.succeeds()
    hadoop.fs("-get", "/restarted", yarn.out)
    assert outcome(yarn.out) == unbroken
    assert "test accuracy" in (yarn.out / "train.log").read_text() and not hadoop.names_under("/staging")
