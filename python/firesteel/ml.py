"""Neural networks as ``pyspark.ml`` estimators. All work happens in the JVM, and no Python runs on an executor.

Spark finds a saved stage's Python class by its JVM name, so these classes must be defined in this module.
"""

from __future__ import annotations

from typing import Any

from pyspark import keyword_only
from pyspark.ml.classification import ProbabilisticClassificationModel, ProbabilisticClassifier
from pyspark.ml.linalg import Vector
from pyspark.ml.regression import RegressionModel, Regressor
from pyspark.sql import SparkSession

from firesteel import _jvm
from firesteel._base import AlarmModel, NeuralEstimator, NeuralEvaluation, NeuralModel, NeuralSummary
from firesteel._params import AlarmParams, AnomalyParams, RegressionParams

__all__ = [
    "NeuralAnomalyDetector",
    "NeuralAnomalyModel",
    "NeuralAnomalySummary",
    "NeuralClassificationModel",
    "NeuralClassifier",
    "NeuralEvaluation",
    "NeuralRegressionModel",
    "NeuralRegressionSummary",
    "NeuralRegressor",
    "NeuralTrainingSummary",
]


class NeuralTrainingSummary(NeuralSummary):
    """How the fit of a classifier went."""

    @property
    def trainAccuracies(self) -> list[float]:
        """The accuracy of each epoch on the rows as they were trained on."""
        return list(self._call_java("trainAccuracies"))

    @property
    def validationAccuracies(self) -> list[float]:
        """The accuracy on the validation rows after each epoch."""
        return list(self._call_java("validationAccuracies"))


class NeuralRegressionSummary(NeuralSummary):
    """How the fit of a regressor went. Its losses are those of the scaled labels."""

    @property
    def validationRmses(self) -> list[float]:
        """The RMSE on the validation rows after each epoch, in the label's units."""
        return list(self._call_java("validationRmses"))

    @property
    def validationMaes(self) -> list[float]:
        """The mean absolute error of the same rows."""
        return list(self._call_java("validationMaes"))


class NeuralClassificationModel(AlarmParams, AlarmModel, ProbabilisticClassificationModel):
    """A trained classifier with its encoder, for batch and streaming DataFrames.

    ``transform`` adds ``rawPrediction``, ``probability`` and ``prediction``, which is an index into ``classNames``.
    """

    @property
    def numClasses(self) -> int:
        """How many classes there are."""
        return self._call_java("numClasses")

    @property
    def summary(self) -> NeuralTrainingSummary:
        """How the fit went."""
        return NeuralTrainingSummary(self._call_java("summary"))

    def predictRaw(self, value: Vector) -> Vector:
        """The logits of one vector."""
        return self._call("predictRaw", value)

    def predictProbability(self, value: Vector) -> Vector:
        """The probability of each class, for one vector."""
        return self._call("predictProbability", value)


class NeuralRegressionModel(RegressionParams, NeuralModel, RegressionModel):
    """A trained regressor with its encoder. ``transform`` adds ``prediction``, in the label's own units."""

    @property
    def summary(self) -> NeuralRegressionSummary:
        """How the fit went."""
        return NeuralRegressionSummary(self._call_java("summary"))


class NeuralClassifier(AlarmParams, NeuralEstimator[NeuralClassificationModel], ProbabilisticClassifier):
    """Trains an MLP, RNN, LSTM, GRU or Transformer to classify rows, on ``numWorkers`` executors at once.

    The features are ``textCols`` or ``inputCols`` if either is set, else ``featuresCol`` if the data has it, else every
    other column. Raw columns need no indexer and no scaler. Without ``validationIndicatorCol``, 15% of the rows are
    held out to pick the best epoch. ``explainParams()`` describes every argument; one that is None keeps its default.

    >>> model = NeuralClassifier(modelType="mlp", labelCol="Attack", numWorkers=2).fit(flows)
    >>> model.transform(more_flows).select("prediction", "probability")
    """

    _java_name = "NeuralClassifier"
    _input_kwargs: dict[str, Any]

    @keyword_only
    def __init__(
        self,
        *,
        featuresCol: str | None = None,
        inputCols: list[str] | None = None,
        textCols: list[str] | None = None,
        labelCol: str | None = None,
        weightCol: str | None = None,
        validationIndicatorCol: str | None = None,
        predictionCol: str | None = None,
        modelType: str | None = None,
        hiddenSize: int | None = None,
        numLayers: int | None = None,
        dropout: float | None = None,
        epochs: int | None = None,
        batchSize: int | None = None,
        learningRate: float | None = None,
        numWorkers: int | None = None,
        seed: int | None = None,
        probabilityCol: str | None = None,
        rawPredictionCol: str | None = None,
        thresholds: list[float] | None = None,
        maxFalseAlarmRate: float | None = None,
        explanationCol: str | None = None,
        settings: list[str] | None = None,
        configFile: str | None = None,
        outputDir: str | None = None,
        resume: bool | None = None,
        tuneMinutes: float | None = None,
    ) -> None:
        super().__init__()
        self._begin(self._input_kwargs)

    def setMaxFalseAlarmRate(self, value: float) -> NeuralClassifier:
        return self._set(maxFalseAlarmRate=value)

    def measureNovelty(self, spark: SparkSession, leastRows: int = 100) -> str:
        """What the ``novelty`` command does: leaves each attack class out in turn. Gives the result folder."""
        with _jvm.refusals():
            return self._current().measureNovelty(spark._jsparkSession, leastRows)

    def _create_model(self, java_model: Any) -> NeuralClassificationModel:
        return NeuralClassificationModel(java_model)


class NeuralRegressor(RegressionParams, NeuralEstimator[NeuralRegressionModel], Regressor):
    """Trains a neural network to predict a number. It takes its features as :class:`NeuralClassifier` does.

    The label is scaled inside, and predictions are in its own units.

    >>> model = NeuralRegressor(modelType="mlp", labelCol="price", loss="huber").fit(houses)
    """

    _java_name = "NeuralRegressor"
    _input_kwargs: dict[str, Any]

    @keyword_only
    def __init__(
        self,
        *,
        featuresCol: str | None = None,
        inputCols: list[str] | None = None,
        textCols: list[str] | None = None,
        labelCol: str | None = None,
        weightCol: str | None = None,
        validationIndicatorCol: str | None = None,
        predictionCol: str | None = None,
        modelType: str | None = None,
        hiddenSize: int | None = None,
        numLayers: int | None = None,
        dropout: float | None = None,
        epochs: int | None = None,
        batchSize: int | None = None,
        learningRate: float | None = None,
        numWorkers: int | None = None,
        seed: int | None = None,
        loss: str | None = None,
        huberDelta: float | None = None,
        explanationCol: str | None = None,
        settings: list[str] | None = None,
        configFile: str | None = None,
        outputDir: str | None = None,
        resume: bool | None = None,
        tuneMinutes: float | None = None,
    ) -> None:
        super().__init__()
        self._begin(self._input_kwargs)

    def setLoss(self, value: str) -> NeuralRegressor:
        return self._set(loss=value)

    def setHuberDelta(self, value: float) -> NeuralRegressor:
        return self._set(huberDelta=value)

    def _create_model(self, java_model: Any) -> NeuralRegressionModel:
        return NeuralRegressionModel(java_model)


class NeuralAnomalySummary(NeuralSummary):
    """How the fit of an anomaly detector went."""

    @property
    def validationErrors(self) -> list[float]:
        """The mean absolute error with which it gives the validation rows back, after each epoch."""
        return list(self._call_java("validationErrors"))


class NeuralAnomalyModel(AnomalyParams, AlarmModel):
    """A trained anomaly detector. ``transform`` adds ``score``, and ``prediction``, which is 1 for an anomaly."""

    @property
    def threshold(self) -> float:
        """The score from which a row is an anomaly."""
        return self._call_java("threshold")

    @property
    def summary(self) -> NeuralAnomalySummary:
        """How the fit went."""
        return NeuralAnomalySummary(self._call_java("summary"))


class NeuralAnomalyDetector(AnomalyParams, NeuralEstimator[NeuralAnomalyModel]):
    """Learns what benign rows are like, and flags others. It needs no label. With one, only the benign rows train.

    >>> model = NeuralAnomalyDetector(modelType="mlp", settings=["data_source.hosts.enabled=true"]).fit(quiet_week)
    """

    _java_name = "NeuralAnomalyDetector"
    _input_kwargs: dict[str, Any]

    @keyword_only
    def __init__(
        self,
        *,
        featuresCol: str | None = None,
        inputCols: list[str] | None = None,
        textCols: list[str] | None = None,
        labelCol: str | None = None,
        weightCol: str | None = None,
        validationIndicatorCol: str | None = None,
        predictionCol: str | None = None,
        modelType: str | None = None,
        hiddenSize: int | None = None,
        numLayers: int | None = None,
        dropout: float | None = None,
        epochs: int | None = None,
        batchSize: int | None = None,
        learningRate: float | None = None,
        numWorkers: int | None = None,
        seed: int | None = None,
        scoreCol: str | None = None,
        maxFalseAlarmRate: float | None = None,
        explanationCol: str | None = None,
        settings: list[str] | None = None,
        configFile: str | None = None,
        outputDir: str | None = None,
        resume: bool | None = None,
        tuneMinutes: float | None = None,
    ) -> None:
        super().__init__()
        self._begin(self._input_kwargs)

    def setLabelCol(self, value: str) -> NeuralAnomalyDetector:
        return self._set(labelCol=value)

    def setMaxFalseAlarmRate(self, value: float) -> NeuralAnomalyDetector:
        return self._set(maxFalseAlarmRate=value)

    def _create_model(self, java_model: Any) -> NeuralAnomalyModel:
        return NeuralAnomalyModel(java_model)
