"""Scripts piped into real spark-shell, with nothing but --jars, on both Sparks."""

import os
import re
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
QUICK_JVM = (
    "-XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=240m -XX:+UseSerialGC -XX:MetaspaceSize=400m -Xms1g "
    "-XX:-PrintWarnings -XX:+UnlockDiagnosticVMOptions -XX:-BytecodeVerificationRemote"
)

ANSWERS = """
val answers = pipeline.transform(spark.read.parquet("rows")).orderBy("bytes", "duration_ms").select("probability")
println("ANSWERS " + answers.count() + " " + answers.collect().map(_.toString).toSeq.hashCode)
"""

FIT = """
test.write.parquet("rows")
val stages = new org.apache.spark.ml.Pipeline().setStages(Array(classifier.setModelType("lstm").setNumWorkers(2)))
val pipeline = stages.fit(training)
pipeline.save("pipeline")
"""

TEXT = """
val documents = Seq("rates rise again", "rates fall", "cup final", "cup tie").toDF("text")
val index = firesteel.text.TextIndex.fit(documents, "index")
println("NEAREST " + index.similar(0).map(_.doc).mkString(",") + " " + index.search("the final").head.excerpt)
val news = documents.withColumn("topic", col("text").startsWith("cup").cast("string")).crossJoin(spark.range(30))
val reader = new NeuralClassifier().setTextCols(Array("text")).setLabelCol("topic").setHiddenSize(8).setNumLayers(1)
val topics = reader.setBatchSize(4).setLearningRate(0.03).fit(news)
println("TOPICS " + topics.transform(documents).collect().map(row => topics.classNames(row.getDouble(3).toInt)).toList)
"""

LOAD = """
val pipeline = org.apache.spark.ml.PipelineModel.load("pipeline")
"""

GRID = """
val rows = spark.range(600).selectExpr("id % 7 as a", "id % 2 * 5 + rand(1) as b", "cast(id % 2 as double) as label")
val neural = new firesteel.ml.NeuralClassifier().setModelType("rnn").setHiddenSize(8).setEpochs(3).setBatchSize(16)
val points = new org.apache.spark.ml.tuning.ParamGridBuilder().addGrid(neural.learningRate, Array(1e-9, 0.02, 1e-8))
val tuner = new org.apache.spark.ml.tuning.TrainValidationSplit().setEstimator(neural.setNumWorkers(2))
tuner.setEvaluator(new org.apache.spark.ml.evaluation.MulticlassClassificationEvaluator()).setParallelism(3)
val best = tuner.setEstimatorParamMaps(points.build()).fit(rows).bestModel
println("BEST " + best.asInstanceOf[firesteel.ml.NeuralClassificationModel].getLearningRate)
"""


def shell(folder, spark, script, master="local[2]"):
    command = [f"{os.environ[f'SPARK{spark}_HOME']}/bin/spark-shell", "--master", master, "--jars",
               os.environ[f"SPARK{spark}_JAR"], "--conf", "spark.ui.enabled=false",
               "--conf", "spark.sql.shuffle.partitions=2", "--conf", "spark.sql.catalogImplementation=in-memory",
               "--driver-java-options", QUICK_JVM]
    environment = {name: value for name, value in os.environ.items() if name != "SPARK_HOME"}
    environment["SPARK_SCALA_VERSION"] = "2.12" if spark == 3 else "2.13"
    done = subprocess.run(command, input=script, cwd=folder, env=environment, text=True, timeout=900,
                          stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    assert done.returncode == 0 and "error:" not in done.stdout and "Exception" not in done.stdout, done.stdout
    return done.stdout


@pytest.mark.parametrize("spark", [3, 4])
def test_two_fits_and_a_pipeline_that_a_new_jvm_loads_with_equal_predictions(tmp_path, spark):
    first = shell(tmp_path, spark, (ROOT / "examples/shell.scala").read_text() + FIT + ANSWERS + TEXT)
    assert float(re.search(r"validation accuracy by epoch:( \d\.\d+)+", first)[1]) > 0.95
    assert re.search(r"the first test row is (benign|scan|flood)", first)
    assert "NEAREST 1 cup final" in first and "TOPICS List(false, false, true, true)" in first
    answers = re.search(r"ANSWERS \d{4} -?\d+", first)[0]
    assert answers in shell(tmp_path, spark, LOAD + ANSWERS)


def test_three_fits_of_two_workers_take_turns_on_a_cluster_of_two_slots(tmp_path):
    assert "BEST 0.02" in shell(tmp_path, 3, GRID, "local-cluster[1,2,1024]")
