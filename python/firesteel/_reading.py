"""Firesteel's readers, for a Spark session."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession


def read(spark: SparkSession, path: str | os.PathLike[str], *settings: str) -> DataFrame:
    """The rows of any input that ``train`` reads, in their order.

    The values of a text format without types are strings. Where rows can be malformed, the last column
    ``firesteel_malformed`` has the cause, and the ML classes heed it.

    >>> flows = firesteel.read(spark, "conn.log.gz")
    >>> rows = firesteel.read(spark, "kdd.txt", "data_source.column_names=names.txt")
    """
    # Scoring must not wait for PySpark to be imported.
    from pyspark.sql import DataFrame

    from firesteel import _jvm

    _jvm.refuse_connect(spark)
    with _jvm.refusals():
        found = _jvm.java_class("Firesteel").read(spark._jsparkSession, os.fspath(path), _jvm.strings(settings))
    return DataFrame(found, spark)
