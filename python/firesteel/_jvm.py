"""The way to Firesteel's classes in the driver's JVM."""

from __future__ import annotations

import contextlib
import os
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from py4j.java_gateway import JavaClass
from py4j.protocol import Py4JJavaError
from pyspark.sql import DataFrame, SparkSession

from firesteel._installation import FiresteelError, jar_path

POLL_SECONDS = 0.05
# A stopped fit gives its ranks 8 seconds to end, and MLflow 40 to answer.
STOP_SECONDS = 60

CONNECT = (
    "Firesteel cannot run under Spark Connect, whose client has no way into the driver's JVM: start a classic session, "
    "with .master(...) and without .remote(...) or SPARK_REMOTE"
)


def refuse_connect(thing: object = None) -> None:
    """`thing` is a session or a DataFrame."""
    if "SPARK_CONNECT_MODE_ENABLED" in os.environ or type(thing).__module__.startswith("pyspark.sql.connect"):
        raise FiresteelError(CONNECT)


def java_class(name: str) -> Any:
    """A class of the JVM package ``firesteel.ml``."""
    refuse_connect()
    from pyspark import SparkContext

    if SparkContext._active_spark_context is None:
        raise FiresteelError(
            'there is no Spark session: start one with SparkSession.builder.config("spark.jars", firesteel.jar_path())'
        )
    found = getattr(SparkContext._jvm, f"firesteel.ml.{name}")
    if not isinstance(found, JavaClass):
        raise FiresteelError(
            'this Spark session lacks the Firesteel jar. Add .config("spark.jars", firesteel.jar_path()) to '
            "SparkSession.builder and restart Python, since a running JVM takes no more jars. Under spark-submit or "
            f"pyspark, add --jars {jar_path()}"
        )
    return found


def strings(values: Sequence[str]) -> Any:
    """An array for the JVM, as a method with varargs takes it."""
    from pyspark import SparkContext

    assert SparkContext._gateway is not None
    array = SparkContext._gateway.new_array(SparkContext._gateway.jvm.java.lang.String, len(values))
    for place, value in enumerate(values):
        array[place] = value
    return array


@contextlib.contextmanager
def refusals() -> Iterator[None]:
    """Raises what the JVM refuses as a FiresteelError."""
    try:
        yield
    except Py4JJavaError as error:
        if error.java_exception.getClass().getName() != "firesteel.FiresteelException":
            raise
        raise FiresteelError(error.java_exception.getMessage()) from None


def fit(estimator: Any, spark: SparkSession, rows: DataFrame | None, show: Callable[[str], object]) -> Any:
    """Fits a JVM estimator, to its files if there are no `rows`, and gives `show` the lines of its progress."""
    variables = {name: value for name, value in os.environ.items() if name.startswith("MLFLOW_")}
    running = java_class("BackgroundFit")(
        estimator, spark._jsparkSession, None if rows is None else rows._jdf, variables
    )

    def watch(seconds: float) -> None:
        # Python sleeps, and not the JVM, since an interrupt within a call would break the connection between them.
        deadline, done = time.monotonic() + seconds, False
        while not done and time.monotonic() < deadline:
            time.sleep(POLL_SECONDS)
            done, text = running.isDone(), running.takeOutput()
            if text:
                show(text)

    try:
        watch(float("inf"))
    except BaseException as error:
        running.cancel()
        watch(STOP_SECONDS)
        raise interrupt_behind(error) from None
    if running.refusal() is not None:
        raise FiresteelError(running.refusal())
    return running.model()


def interrupt_behind(error: BaseException) -> BaseException:
    """PySpark's handler of an interrupt calls the JVM, which fails if the interrupt came within another call."""
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, KeyboardInterrupt) or "reentrant call" in str(cause):
            return KeyboardInterrupt()
        cause = cause.__cause__ or cause.__context__
    return error
