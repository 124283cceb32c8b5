"""Jobs under a real standalone master, whose workers can be lost for good."""

import json
import os
import re
import shlex
import subprocess
from collections.abc import Callable, Iterator
from pathlib import Path

import pytest
from conftest import Bench, assert_clear, assert_prepares_on_both_cores, isolated, progress, report, slow
from daemons import JAVA_HOME, Standalone
from processes import DEADLINE_SECONDS, ROOT, SMALL_JVM, Job, spark_home

pytestmark = isolated
Cluster = Callable[..., Standalone]
REAL_FLOWS = Path(os.environ.get("FIRESTEEL_DATA", ROOT / "../shared/data")).resolve() / "flows"


@pytest.fixture
def cluster(bench: Bench) -> Iterator[Cluster]:
    started = []

    def start(*cores: int) -> Standalone:
        started.append(Standalone(bench.folder, *cores))
        conf = {"spark.executor.extraJavaOptions": SMALL_JVM}
        bench.config["spark"] = {"master": Standalone.url, "num_executors": len(cores), "conf": conf}
        bench.config["spark"]["executor_cores"] = cores[0]
        return started[-1]

    yield start
    for standalone in started:
        standalone.stop()


@pytest.mark.parametrize("launcher", ["run.sh", pytest.param("spark-submit", marks=slow)])
def test_every_core_prepares_and_then_serves_the_rank(bench: Bench, cluster: Cluster, launcher: str) -> None:
    cluster(2)
    events = bench.folder / "events"
    events.mkdir()
    conf = bench.config["spark"]["conf"]
    conf |= {"spark.eventLog.enabled": "true", "spark.eventLog.dir": str(events)}
    bench.config["training"] |= {"num_processes": 1, "epochs": 1}
    if launcher == "run.sh":
        bench.train().succeeds()
    else:
        (bench.folder / "job.yaml").write_text(json.dumps(bench.config))
        command = [f"{spark_home()}/bin/spark-submit", "--master", Standalone.url]
        command += [f"--conf={key}={value}" for key, value in conf.items()]
        command += [ROOT / "target/jars/scala-2.12/firesteel.jar", "--config", "job.yaml", "--output_dir", bench.out]
        subprocess.run(command, cwd=bench.folder, env=os.environ | bench.env, check=True, timeout=DEADLINE_SECONDS)
    assert "1 rank of 2 threads" in (bench.out / "train.log").read_text()
    assert_prepares_on_both_cores(next(events.glob("app*")).read_text())


def lose_a_worker(bench: Bench, standalone: Standalone, *words: str) -> Job:
    job = bench.train(*words)
    job.until(lambda: progress(bench.checkpoints()) >= (2, 0), "the third epoch")
    standalone.lose(standalone.workers[0])
    return job


# Long enough for the first executors to start on a busy machine.
WAIT = "network.startup_seconds=40"


def test_a_job_goes_on_with_the_worker_that_is_left(bench: Bench, cluster: Cluster, unbroken: tuple) -> None:
    output = lose_a_worker(bench, cluster(1, 1), WAIT).succeeds()
    assert "going on with 1 of 2 ranks" in output and "resuming from" in output
    history = json.loads((bench.out / "training_history_gru.json").read_text())
    assert history["val_losses"][:2] == unbroken[1][:2] and len(history["val_losses"]) == len(unbroken[1])
    assert report(bench.out)["accuracy"] > 0.9 and not bench.staged()


@slow
@pytest.mark.skipif(not REAL_FLOWS.exists(), reason="needs the real flows in FIRESTEEL_DATA")
def test_real_flows_lose_no_accuracy_with_a_worker(bench: Bench, cluster: Cluster) -> None:
    source = {f"{split}_path": str(REAL_FLOWS / f"nf-uq-{split}.csv.gz") for split in ("train", "val", "test")}
    source |= {"label_column": "Attack", "drop_columns": ["Label", "Dataset"], "temp_dir": str(bench.temp)}
    bench.config = {"data_source": source, "training": {"num_processes": 2}}
    bench.start("train", "--output_dir", bench.folder / "whole").succeeds()
    output = lose_a_worker(bench, cluster(1, 1), WAIT).succeeds()
    first, second = map(int, re.findall(r"recipe: .* batch (\d+)", output))
    assert "going on with 1 of 2 ranks" in output and second == 2 * first
    accuracies = [report(folder)["accuracy"] for folder in (bench.folder / "whole", bench.out)]
    print(accuracies)
    assert abs(accuracies[0] - accuracies[1]) <= 0.002


@slow
def test_below_its_minimum_a_job_ends_with_the_command_that_resumes_it(bench: Bench, cluster: Cluster) -> None:
    output = lose_a_worker(bench, cluster(1, 1), WAIT, "training.min_processes=2").fails()
    assert_clear(output, "training.min_processes is 2", "--resume")
    program, *words = shlex.split(re.findall(r"go on with: (.*)", output)[0])
    assert Path(program) == ROOT / "run.sh"
    bench.jobs.append(Job(bench.folder / "resumed.log", [*words, "spark.master=local[2]"], bench.env))
    assert "resuming from" in bench.jobs[-1].succeeds()


def test_a_temp_dir_that_executors_do_not_share_is_refused_before_any_row_is_read(bench: Bench) -> None:
    java = bench.folder / "jdk/bin/java"
    java.parent.mkdir(parents=True)
    own_disk = f'mount -t tmpfs own {bench.temp}; exec {JAVA_HOME}/bin/java "$@"'
    java.write_text(f"#!/bin/sh\nexec unshare --mount sh -ec '{own_disk}' - \"$@\"\n")
    java.chmod(0o755)
    bench.temp.mkdir()
    bench.use_executors(**{"spark.executorEnv.JAVA_HOME": str(java.parents[1])})
    assert_clear(bench.train("data_source.train_path=unread.csv").fails(), "does not see", "data_source.temp_dir")
    assert not bench.staged()
