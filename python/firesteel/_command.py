"""The ``firesteel`` command, which becomes the launcher."""

import contextlib
import os
import signal
import sys

from firesteel._installation import HOME, FiresteelError, spark_home


def main() -> None:
    launcher = str(HOME / "bin" / "firesteel")
    try:
        found = dict(FIRESTEEL_HOME=str(HOME), FIRESTEEL_PROGRAM=sys.argv[0])
        # Some commands need no Spark, and the launcher says so to the others.
        with contextlib.suppress(FiresteelError):
            found["SPARK_HOME"] = str(spark_home())
        # Python ignores these, and the launcher would inherit that.
        for number in (signal.SIGPIPE, signal.SIGXFSZ):
            signal.signal(number, signal.SIG_DFL)
        os.execve(launcher, [launcher, *sys.argv[1:]], {**os.environ, **found})
    except OSError as error:
        sys.exit(f"firesteel: {error}")
