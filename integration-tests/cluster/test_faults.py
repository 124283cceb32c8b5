"""Things break under a running job. It recovers or fails clearly, and never hangs or claims a false success."""

import os
import re
import signal
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pytest
from conftest import Bench, assert_clear, isolated, outcome, progress
from processes import jvms

EXECUTOR = "CoarseGrainedExecutorBackend"
ENDLESS = "training.epochs=100000"


def test_a_killed_and_then_a_frozen_executor_change_no_bit(bench: Bench, unbroken: object) -> None:
    secure = {"spark.authenticate": True, "spark.authenticate.secret": "hunter2", "spark.network.crypto.enabled": True}
    bench.use_executors(**secure)
    job = bench.train("network.timeout_seconds=5")
    bench.until_mid_epoch(job)
    os.kill(jvms(job.process.pid, EXECUTOR)[0], signal.SIGKILL)
    job.until(lambda: "going on from the last checkpoint" in job.output, "the end of the first attempt")
    epochs, _ = progress(bench.checkpoints())
    job.until(lambda: progress(bench.checkpoints()) >= (epochs + 2, 0), "an epoch of the second attempt")
    os.kill(jvms(job.process.pid, EXECUTOR)[0], signal.SIGSTOP)
    output = job.succeeds()
    assert re.search(r"rank \d .*(lost|died)", output) and re.search(r"rank \d at \S+ is frozen", output), output
    assert outcome(bench.out) == unbroken
    assert not bench.staged()


def test_two_jobs_that_share_a_host_its_ports_and_a_temp_dir_do_not_meet(bench: Bench, unbroken: object) -> None:
    ports = "network.ports=47000-47010"
    first = bench.train(ports)
    # Held still in mid-run, so that the second job's whole life falls within the first's.
    bench.until_mid_epoch(first)
    first.process.send_signal(signal.SIGSTOP)
    second = bench.folder / "second"
    bench.start("train", "--output_dir", second, ports, "training.seed=7", "training.epochs=1").succeeds()
    first.process.send_signal(signal.SIGCONT)
    assert "warning" not in first.succeeds()
    assert outcome(bench.out) == unbroken != outcome(second)
    assert not bench.staged()


def test_ctrl_c_ends_the_job_and_keeps_its_checkpoints(bench: Bench) -> None:
    job = bench.train(ENDLESS)
    bench.until_mid_epoch(job)
    job.process.send_signal(signal.SIGINT)
    assert "\tat " not in job.fails()
    assert bench.checkpoints() and not bench.staged()


def test_a_truncated_shard_is_named(bench: Bench, flows: Path) -> None:
    # More rows than the budget holds, so that the shard is read again each epoch.
    header, rows = flows.read_text().split("\n", 1)
    (bench.folder / "more.csv").write_text(f"{header}\n{rows * 5}")
    settings = ["data_source.train_path=more.csv", "training.memory_budget_mb=1", "training.batch_size=512"]
    job = bench.train(ENDLESS, *settings)
    job.until(bench.checkpoints, "a checkpoint")
    (shard,) = bench.temp.rglob("train-1.*")
    os.truncate(shard, shard.stat().st_size // 2)
    assert_clear(job.fails(), shard.name, "truncated")
    assert not bench.staged() and not list(bench.out.glob("final_test_report*"))


@contextmanager
def small_disk(folder: Path) -> Iterator[None]:
    folder.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=256k", "small", folder], check=True)
    try:
        yield
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


@isolated
@pytest.mark.parametrize("full", ["temp", "out"])
def test_a_full_disk_is_named_and_leaves_no_half_file(bench: Bench, full: str) -> None:
    with small_disk(bench.folder / full):
        assert_clear(bench.train().fails(), str(bench.folder / full), "No space left")
        assert not bench.staged() and not bench.checkpoints()
        assert not list(bench.out.rglob("*.partial")) and not list(bench.out.glob("final_test_report*"))
