"""Starts ./run.sh, and watches what it starts."""

import os
import signal
import subprocess
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TypeVar

ROOT = Path(__file__).resolve().parents[2]
# These JVMs live for seconds, most of which go to loading classes.
SMALL_JVM = (
    "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -XX:ReservedCodeCacheSize=160m -XX:MetaspaceSize=256m "
    "-XX:-PrintWarnings -XX:+UnlockDiagnosticVMOptions -XX:-BytecodeVerificationRemote"
)
# Only a hang takes this long, even on a busy machine.
DEADLINE_SECONDS = 900

T = TypeVar("T")


def wait_for(condition: Callable[[], T], what: str) -> T:
    deadline = time.monotonic() + DEADLINE_SECONDS
    while not (found := condition()):
        assert time.monotonic() < deadline, f"waited in vain for {what}"
        time.sleep(0.05)
    return found


@cache
def spark_home() -> str:
    return subprocess.check_output([ROOT / "scripts/provide.sh", "spark"], text=True).strip()


def descendants(pid: int) -> list[int]:
    parents = {}
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            parents[int(stat.parent.name)] = int(stat.read_text().rpartition(")")[2].split()[1])
    found = [pid]
    for each in found:
        found.extend(child for child, parent in parents.items() if parent == each)
    return found[1:]


def jvms(ancestor: int, main_class: str) -> list[int]:
    found = []
    for pid in descendants(ancestor):
        with suppress(OSError):
            words = Path(f"/proc/{pid}/cmdline").read_bytes().split(b"\0")
            if words[0].endswith(b"java") and any(word.endswith(main_class.encode()) for word in words):
                found.append(pid)
    return found


class Job:
    """One ./run.sh, in a process group of its own. Once Spark has started, its process is the driver."""

    def __init__(self, log: Path, words: Sequence[object], env: dict[str, str], prefix: Sequence[str] = ()) -> None:
        self.log = log
        self.process = subprocess.Popen(
            [*prefix, str(ROOT / "run.sh"), *map(str, words)],
            cwd=log.parent,
            env={**os.environ, **env},
            stdin=subprocess.DEVNULL,
            stdout=log.open("w"),
            stderr=subprocess.STDOUT,
            process_group=0,
            # A shell's background jobs ignore Ctrl-C, and pass that on.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )

    @property
    def output(self) -> str:
        return self.log.read_text(errors="replace")

    def until(self, condition: Callable[[], T], what: str) -> T:
        def alive_or_found() -> T:
            found = condition()
            assert found or self.process.poll() is None, f"the job ended before {what}:\n{self.output}"
            return found

        return wait_for(alive_or_found, what)

    def succeeds(self) -> str:
        assert self.process.wait(DEADLINE_SECONDS) == 0, self.output
        return self.output

    def fails(self) -> str:
        assert self.process.wait(DEADLINE_SECONDS) != 0, self.output
        return self.output

    def kill(self) -> None:
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
