"""A small job that trains for a few seconds, so that there is time to break it, and its unbroken result."""

import json
import os
import random
import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import pytest
from daemons import JAVA_HOME, Hadoop, on_loopback
from processes import SMALL_JVM, Job, spark_home

# All but the first take a tenth of a second, and a test must have time to break the job before the last.
EPOCHS = 24
ROWS = 20_000


class Bench:
    """A folder with a config, in which jobs run. `temp` is their temp_dir."""

    def __init__(self, folder: Path, flows: Path) -> None:
        self.folder, self.temp, self.out = folder, folder / "temp", folder / "out"
        self.jobs: list[Job] = []
        self.env = {"SPARK_LOCAL_IP": "127.0.0.1", "SPARK_LOCAL_DIRS": str(folder / "spark")}
        self.config = {
            "data_source": {"train_path": str(flows), "label_column": "kind", "temp_dir": str(self.temp)},
            "training": {
                "epochs": EPOCHS,
                "batch_size": 32,
                "sampling": "loss",
                "num_processes": 2,
                "checkpoint_seconds": 0.02,
                "importance_rows": 0,
            },
            "model_params": {"gru": {"hidden_size": 96, "num_layers": 2, "dropout": 0.1}},
        }

    def start(self, *words: object, prefix: Sequence[str] = ()) -> Job:
        config = self.folder / "job.yaml"
        config.write_text(json.dumps(self.config))
        self.jobs.append(Job(self.folder / f"job-{len(self.jobs)}.log", [*words, "--config", config], self.env, prefix))
        return self.jobs[-1]

    def train(self, *words: object) -> Job:
        return self.start("train", "--output_dir", self.out, *words)

    def use_executors(self, **conf: object) -> None:
        """Two executors, in processes of their own."""
        settings = {"spark.executor.extraJavaOptions": SMALL_JVM, **conf}
        self.config["spark"] = {"master": "local-cluster[2,1,1024]", "conf": settings}

    def use_yarn(self, hadoop: Hadoop, java_options: str = "") -> None:
        """Two executors of one core."""
        conf = self.folder / "spark-conf"
        conf.mkdir()
        defaults = on_loopback("spark/spark-defaults.conf") + f"spark.yarn.jars local:{spark_home()}/jars/*\n"
        for jvm in ("driver", "executor", "yarn.am"):
            defaults += f"spark.{jvm}.extraJavaOptions {SMALL_JVM} {java_options}\n"
        (conf / "spark-defaults.conf").write_text(defaults)
        self.env |= {"HADOOP_CONF_DIR": str(hadoop.conf), "SPARK_CONF_DIR": str(conf), "JAVA_HOME": JAVA_HOME}
        self.config["data_source"] |= {"train_path": f"{hadoop.url}/flows.csv", "temp_dir": f"{hadoop.url}/staging"}
        self.config["spark"] = {
            "num_executors": 2,
            "executor_cores": 1,
            "executor_memory": "768m",
            "executor_memory_overhead": "1500m",
            "driver_memory": "768m",
        }

    def checkpoints(self) -> list[Path]:
        """Oldest first."""
        return sorted(self.out.glob("checkpoints/*.ckpt"))

    def until_mid_epoch(self, job: Job) -> None:
        """Waits for a checkpoint from within an epoch other than the first."""
        job.until(lambda: all(progress(self.checkpoints())), "a checkpoint within an epoch")

    def staged(self) -> list[Path]:
        return list(self.temp.rglob("*"))

    def close(self) -> None:
        for job in self.jobs:
            job.kill()


def progress(files: Sequence[object]) -> tuple[int, int]:
    """The epochs and further steps of the newest checkpoint among these. Unlike the log, they never lag."""
    found = re.findall(r"epoch-(\d+)-step-(\d+)\.ckpt$", "\n".join(map(str, files)), re.MULTILINE)
    return max(((int(epochs), int(steps)) for epochs, steps in found), default=(0, 0))


def outcome(folder: Path) -> tuple[bytes, list[float]]:
    """The best weights, and every epoch's validation loss, which shows the later weights too."""
    history = json.loads((folder / "training_history_gru.json").read_text())
    return (folder / "best_gru_model.pth").read_bytes(), history["val_losses"]


def report(folder: Path) -> dict:
    return json.loads((folder / "final_test_report_gru.json").read_text())


def assert_clear(output: str, *words: str) -> None:
    """One message, with these words and without a stack trace."""
    assert len([line for line in output.splitlines() if all(word in line for word in words)]) == 1, output
    assert "\tat " not in output, output


isolated = pytest.mark.skipif(
    "FIRESTEEL_ISOLATED" not in os.environ, reason="needs `unshare` with user namespaces, and `ip`"
)
slow = pytest.mark.skipif("FIRESTEEL_SLOW_TESTS" not in os.environ, reason="slow: set FIRESTEEL_SLOW_TESTS=1")


def assert_prepares_on_both_cores(event_log: str) -> None:
    """Two tasks of preparation ran at once, and the rank alone asked for two CPUs."""
    events = [json.loads(line) for line in event_log.splitlines()]
    stages = [event["Stage Info"] for event in events if event["Event"] == "SparkListenerStageSubmitted"]
    (barrier,) = (stage for stage in stages if any(rdd["Barrier"] for rdd in stage["RDD Info"]))
    shuffles = {stage["Stage ID"] for stage in stages if "Shards.scala" in stage["Stage Name"]}
    ends = [event for event in events if event["Event"] == "SparkListenerTaskEnd" and event["Stage ID"] in shuffles]
    spans = sorted((end["Task Info"]["Launch Time"], end["Task Metrics"]["Executor Run Time"]) for end in ends)
    assert any(later < start + length for (start, length), (later, _) in pairwise(spans)), spans
    cpus = {
        event["Resource Profile Id"]: event["Task Resource Requests"]["cpus"]["Amount"]
        for event in events
        if event["Event"] == "SparkListenerResourceProfileAdded"
    }
    assert [cpus[stage["Resource Profile Id"]] for stage in stages] == [1 + (stage is barrier) for stage in stages]


@pytest.fixture(scope="session")
def flows(tmp_path_factory: pytest.TempPathFactory) -> Path:
    return write_flows(tmp_path_factory.mktemp("data") / "flows.csv")


def write_flows(path: Path) -> Path:
    """Three overlapping classes."""
    dice = random.Random(1)
    lines = [",".join([*(f"x{column}" for column in range(6)), "kind"])]
    for row in range(ROWS):
        values = (f"{dice.gauss(2.0 * (column % 3 == row % 3), 1):.4f}" for column in range(6))
        lines.append(",".join([*values, ("Benign", "DoS", "Bot")[row % 3]]))
    path.write_text("\n".join(lines) + "\n")
    return path


@pytest.fixture
def bench(tmp_path: Path, flows: Path) -> Iterator[Bench]:
    bench = Bench(tmp_path, flows)
    yield bench
    bench.close()


@pytest.fixture(scope="session")
def unbroken(tmp_path_factory: pytest.TempPathFactory, flows: Path) -> tuple[bytes, list[float]]:
    bench = Bench(tmp_path_factory.mktemp("unbroken"), flows)
    try:
        bench.train().succeeds()
    finally:
        bench.close()
    assert report(bench.out)["accuracy"] > 0.9
    return outcome(bench.out)
