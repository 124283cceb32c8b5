"""firesteel.ml as a user of pyspark.ml meets it."""

import inspect
import json
import subprocess
import sys

import pytest
from pyspark.ml import Pipeline, PipelineModel
from pyspark.ml.evaluation import MulticlassClassificationEvaluator, RegressionEvaluator
from pyspark.ml.tuning import CrossValidator, CrossValidatorModel, ParamGridBuilder
from pyspark.sql import Row

from firesteel import FiresteelError
from firesteel.ml import (
    NeuralAnomalyDetector,
    NeuralClassificationModel,
    NeuralClassifier,
    NeuralRegressionModel,
    NeuralRegressor,
)

SMALL = dict(modelType="mlp", hiddenSize=32, epochs=20, inputCols=["area", "town"])


@pytest.fixture(scope="module")
def classifier(rows):
    return NeuralClassifier(**SMALL, labelCol="grade", settings=["data_source.options.password=hunter2"]).fit(rows)


@pytest.fixture(scope="module")
def regressor(rows):
    return NeuralRegressor(**SMALL, labelCol="price", loss="huber", numWorkers=2).fit(rows)


@pytest.fixture(scope="module")
def detector(rows):
    return NeuralAnomalyDetector(modelType="mlp", inputCols=["area", "town", "price"]).fit(rows)


def test_a_detector_needs_no_label_and_flags_a_price_that_does_not_fit(rows, detector, tmp_path):
    detector.save(str(tmp_path / "model"))
    odd = Row(area=35.0, town="t0", price=420_000)
    loaded = type(detector).load(str(tmp_path / "model"))
    assert loaded.predict(odd) == 1 and loaded.transform(rows).where("prediction = 1").count() < 40


def test_one_row_gets_the_answer_of_transform(rows, classifier, regressor):
    for model in [classifier, regressor]:
        wanted = [row.prediction for row in model.transform(rows).head(20)]
        assert [model.predict(row) for row in rows.head(20)] == pytest.approx(wanted)


def test_python_and_scala_have_the_same_params(classifier, regressor, detector):
    pairs = [(NeuralClassifier(), classifier), (NeuralRegressor(), regressor), (NeuralAnomalyDetector(), detector)]
    for estimator, model in pairs:
        # A model adds any Param that only its JVM object has, so its class is asked.
        for ours in [estimator, model]:
            theirs = {param.name(): param for param in ours._java_obj.params()}
            declared = {name for name in dir(type(ours)) if type(getattr(type(ours), name)).__name__ == "Param"}
            assert declared == set(theirs)
            for name, param in theirs.items():
                assert hasattr(ours, f"get{name[0].upper()}{name[1:]}")
                if not hasattr(sys.modules["pyspark.ml.param.shared"], f"Has{name[0].upper()}{name[1:]}"):
                    assert ours.getParam(name).doc == param.doc()
        names = {param.name for param in estimator.params}
        assert set(inspect.signature(type(estimator).__init__).parameters) == names | {"self"}
        assert all(hasattr(estimator, f"set{name[0].upper()}{name[1:]}") for name in names)


def test_getters_give_what_is_in_effect(classifier):
    estimator = NeuralClassifier(settings=["training.epochs=3", "training.model_type=lstm", "training.seed=5"])
    assert (estimator.getEpochs(), estimator.getModelType(), estimator.getSeed()) == (3, "lstm", 5)
    assert estimator.setEpochs(4).getEpochs() == 4 and not estimator.isSet(estimator.modelType)
    estimator.clear(estimator.epochs)
    assert estimator.getEpochs() == 3
    with pytest.raises(KeyError, match="learningRate"):
        estimator.getLearningRate()
    assert classifier.getBatchSize() < 256 and "hunter2" not in str(classifier.extractParamMap())


def test_a_model_keeps_the_seed_and_the_label_of_its_settings(rows, tmp_path):
    model = NeuralClassifier(**SMALL, settings=["training.seed=5", "data_source.label_column=grade"]).fit(rows)
    model.transform(rows)
    model.save(str(tmp_path / "model"))
    for one in [model, model.copy(), NeuralClassificationModel.load(str(tmp_path / "model"))]:
        assert (one.getSeed(), one.getLabelCol(), one.getOrDefault(one.seed)) == (5, "grade", 5)


def test_a_pipeline_on_prepared_flows_fits_saves_loads_and_scores(spark, real_data, tmp_path):
    train, test = (spark.read.parquet(str(real_data(f"prepared/{split}_df.parquet"))) for split in ["train", "test"])
    pipeline = Pipeline(
        stages=[NeuralClassifier(featuresCol="scaled_features", epochs=6, numWorkers=2, modelType="mlp")]
    )
    pipeline.save(str(tmp_path / "pipeline"))
    Pipeline.load(str(tmp_path / "pipeline")).fit(train).save(str(tmp_path / "model"))
    loaded = PipelineModel.load(str(tmp_path / "model"))
    assert MulticlassClassificationEvaluator(metricName="accuracy").evaluate(loaded.transform(test)) >= 0.9
    [model], first = loaded.stages, loaded.transform(test).head()
    assert isinstance(model, NeuralClassificationModel) and model.getEpochs() == 6 and not model.hasSummary
    assert model.predict(first.scaled_features) == first.prediction
    assert model.predictProbability(first.scaled_features).squared_distance(first.probability) < 1e-9


def test_what_one_language_saves_the_other_loads(spark, rows, classifier, regressor, tmp_path):
    for model in [classifier, regressor]:
        ours, theirs = (str(tmp_path / model.uid / name) for name in ["python", "scala"])
        model.copy().setPredictionCol("answer").save(ours)
        in_scala = getattr(spark._jvm.firesteel.ml, type(model).__name__).load(ours)
        assert in_scala.getPredictionCol() == "answer"
        in_scala.setPredictionCol("prediction").save(theirs)
        assert type(model).load(theirs).transform(rows).collect() == model.transform(rows).collect()
        assert "hunter2" not in "".join(file.read_text() for file in tmp_path.glob("*/*/metadata/part-*"))


def test_a_cross_validator_picks_the_better_regressor(rows, tmp_path):
    estimator, evaluator = NeuralRegressor(**SMALL, labelCol="price"), RegressionEvaluator(labelCol="price")
    grid = ParamGridBuilder().addGrid(estimator.learningRate, [1e-7, 0.05]).build()
    validator = CrossValidator(estimator=estimator, estimatorParamMaps=grid, evaluator=evaluator, numFolds=2)
    validator.setParallelism(2).fit(rows).save(str(tmp_path / "tuned"))
    tuned = CrossValidatorModel.load(str(tmp_path / "tuned"))
    assert tuned.bestModel.getLearningRate() == 0.05 and tuned.avgMetrics[1] < tuned.avgMetrics[0] / 2


def test_a_stream_gets_the_answers_of_a_batch(spark, rows, houses, classifier, regressor):
    both = PipelineModel([classifier.copy().setPredictionCol("class"), regressor])
    stream = spark.readStream.csv(str(houses.parent), schema=rows.schema, header=True)
    query = both.transform(stream).writeStream.format("memory").queryName("scored").trigger(availableNow=True).start()
    assert query.awaitTermination(120)
    assert spark.table("scored").collect() == both.transform(rows).collect()


def test_summaries_have_the_history_and_the_report(classifier, regressor):
    assert sorted(classifier.classNames) == ["cheap", "dear"] and max(classifier.summary.validationAccuracies) > 0.9
    assert len(regressor.summary.validationRmses) == 20 and min(regressor.summary.validationRmses) < 10_000
    assert regressor.summary.resultFolder is None and "Validation RMSE" in regressor.summary._repr_html_()


def test_faults_come_as_one_message_and_notices_are_logged(rows, monkeypatch, caplog):
    NeuralRegressor(labelCol="price", modelType="rnn", epochs=1).fit(rows.selectExpr("*", "price / 2 as half"))
    assert "Left out half, because it restates the label" in caplog.text
    with pytest.raises(FiresteelError, match="use NeuralRegressor"):
        NeuralClassifier(**SMALL, labelCol="price").fit(rows)
    with pytest.raises(FiresteelError, match="Did you mean.*epochs"):
        NeuralClassifier(labelCol="grade", settings=["training.epoch=3"]).fit(rows)
    monkeypatch.setenv("SPARK_CONNECT_MODE_ENABLED", "1")
    with pytest.raises(FiresteelError, match="Spark Connect"):
        NeuralRegressor()


def test_a_session_without_the_jar_says_what_to_add():
    program = "import pyspark.sql as s, firesteel.ml as m; s.SparkSession.builder.getOrCreate(); m.NeuralClassifier()"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=300)
    assert done.returncode != 0 and '.config("spark.jars", firesteel.jar_path())' in done.stderr


def test_the_command_trains_on_a_csv_and_python_loads_its_model(rows, houses, tmp_path):
    settings = [
        f"data_source.train_path={houses}",
        "data_source.label_column=price",
        "data_source.drop_columns=[grade]",
    ]
    command = [
        "firesteel",
        "train",
        "--output_dir",
        tmp_path,
        *settings,
        "training.task=regression",
        "training.epochs=20",
    ]
    subprocess.run(command, check=True, timeout=600)
    assert json.loads((tmp_path / "final_test_report_gru.json").read_text())["r2"] > 0.95
    scored = NeuralRegressionModel.load(str(tmp_path)).transform(rows)
    assert RegressionEvaluator(labelCol="price", metricName="r2").evaluate(scored) > 0.95
    assert "run.sh" not in subprocess.check_output(["firesteel", "train", "--help"], text=True)
