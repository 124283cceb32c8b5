"""One Spark session, for `transform` and for exports."""

import os

import pytest
from pyspark.sql import SparkSession

from firesteel.ml import NeuralClassificationModel


@pytest.fixture(scope="session")
def spark():
    settings = {
        "spark.jars": os.environ["FIRESTEEL_JAR"],
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.driver.extraJavaOptions": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC",
    }
    session = SparkSession.builder.master("local[1]").config(map=settings).getOrCreate()
    yield session
    session.stop()


@pytest.fixture(scope="session")
def exported(spark, tmp_path_factory):
    """Gives a model folder's ONNX file."""

    def export(model):
        folder = tmp_path_factory.mktemp("export") / "model"
        NeuralClassificationModel.load(str(model)).exportTo(folder)
        return folder / "model/model.onnx"

    return export
