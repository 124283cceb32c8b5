"""The Params of the estimators and their models. A test holds them equal to those of the JVM classes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

from py4j.protocol import Py4JJavaError
from pyspark.ml.param import Param, Params, TypeConverters
from pyspark.ml.param.shared import (
    HasFeaturesCol,
    HasInputCols,
    HasLabelCol,
    HasPredictionCol,
    HasSeed,
    HasValidationIndicatorCol,
    HasWeightCol,
)
from pyspark.ml.wrapper import JavaParams

P = TypeVar("P", bound=Params)
T = TypeVar("T")


def _param(name: str, doc: str, converter: Callable[[Any], T]) -> Param[T]:
    return Param(Params._dummy(), name, doc, converter)


class NeuralParams(JavaParams, HasInputCols, HasWeightCol, HasValidationIndicatorCol, HasSeed):
    """Those of all estimators and their models. A getter gives the value in effect, even where `settings` set it."""

    textCols: Param[list[str]] = _param("textCols", "columns of text to learn from", TypeConverters.toListString)
    modelType: Param[str] = _param(
        "modelType", "rnn, gru, lstm, transformer, mlp or attention_gru", TypeConverters.toString
    )
    hiddenSize: Param[int] = _param(
        "hiddenSize", "the width of the layers (default: by model type)", TypeConverters.toInt
    )
    numLayers: Param[int] = _param(
        "numLayers", "recurrent or encoder layers (default: by model type)", TypeConverters.toInt
    )
    dropout: Param[float] = _param("dropout", "the dropout rate (default: by model type)", TypeConverters.toFloat)
    epochs: Param[int] = _param(
        "epochs", "walks over the training rows (default: by their number)", TypeConverters.toInt
    )
    batchSize: Param[int] = _param(
        "batchSize", "the rows in one worker's step (default: by the number of rows)", TypeConverters.toInt
    )
    learningRate: Param[float] = _param(
        "learningRate", "the peak rate; it selects AdamW unless the settings name an optimizer", TypeConverters.toFloat
    )
    numWorkers: Param[int] = _param(
        "numWorkers", "ranks (default: the executors asked for, else 1)", TypeConverters.toInt
    )
    settings: Param[list[str]] = _param(
        "settings",
        "any other config keys, each as key.path=value; a Param that is set wins",
        TypeConverters.toListString,
    )
    explanationCol: Param[str] = _param(
        "explanationCol", "the column for a prediction's leading columns; empty leaves it out", TypeConverters.toString
    )

    def getTextCols(self) -> list[str]:
        return self.getOrDefault(self.textCols)

    def getModelType(self) -> str:
        return self._inEffect(self.modelType)

    def getHiddenSize(self) -> int:
        return self._inEffect(self.hiddenSize)

    def getNumLayers(self) -> int:
        return self._inEffect(self.numLayers)

    def getDropout(self) -> float:
        return self._inEffect(self.dropout)

    def getEpochs(self) -> int:
        return self._inEffect(self.epochs)

    def getBatchSize(self) -> int:
        return self._inEffect(self.batchSize)

    def getLearningRate(self) -> float:
        return self._inEffect(self.learningRate)

    def getNumWorkers(self) -> int:
        return self._inEffect(self.numWorkers)

    def getSettings(self) -> list[str]:
        return self.getOrDefault(self.settings)

    def getExplanationCol(self) -> str:
        return self.getOrDefault(self.explanationCol)

    def getSeed(self) -> int:
        return self._inEffect(self.seed)

    def getLabelCol(self) -> str:
        return self._inEffect(self.getParam("labelCol"))

    def setExplanationCol(self: P, value: str) -> P:
        return self._set(explanationCol=value)

    def _transfer_params_from_java(self) -> None:
        # PySpark would keep its own defaults for these, and later write them over those that a fit chose.
        for name in ("seed", "labelCol"):
            self._defaultParamMap.pop(self.getParam(name), None)
        super()._transfer_params_from_java()

    def _inEffect(self, param: Param[T]) -> T:
        if self.isSet(param):
            return self.getOrDefault(param)
        try:
            return getattr(self._current(), f"get{param.name[0].upper()}{param.name[1:]}")()
        except Py4JJavaError as error:
            if error.java_exception.getClass().getName() != "java.util.NoSuchElementException":
                raise
            raise KeyError(error.java_exception.getMessage()) from None

    def _current(self) -> Any:
        """A copy of the JVM object with these Params, which fits on other threads cannot disturb."""
        # A wrapper frees its JVM object when it goes, so it needs a name until a second copy is made.
        own = self.copy()
        return own._to_java().copy(self._empty_java_param_map())


class EstimatorParams(NeuralParams):
    configFile: Param[str] = _param(
        "configFile", "a config, which settings and Params override", TypeConverters.toString
    )
    outputDir: Param[str] = _param(
        "outputDir", "a new folder for the checkpoints, the log, the report and the exports", TypeConverters.toString
    )
    resume: Param[bool] = _param(
        "resume", "whether to go on from the checkpoints in outputDir", TypeConverters.toBoolean
    )
    tuneMinutes: Param[float] = _param(
        "tuneMinutes", "searches this long for the best model, as the command tune does", TypeConverters.toFloat
    )

    def getTuneMinutes(self) -> float:
        return self.getOrDefault(self.tuneMinutes)

    def setTuneMinutes(self: P, value: float) -> P:
        return self._set(tuneMinutes=value)

    def getConfigFile(self) -> str:
        return self.getOrDefault(self.configFile)

    def getOutputDir(self) -> str:
        return self.getOrDefault(self.outputDir)

    def getResume(self) -> bool:
        return self.getOrDefault(self.resume)

    def setInputCols(self: P, value: list[str]) -> P:
        return self._set(inputCols=value)

    def setWeightCol(self: P, value: str) -> P:
        return self._set(weightCol=value)

    def setValidationIndicatorCol(self: P, value: str) -> P:
        return self._set(validationIndicatorCol=value)

    def setSeed(self: P, value: int) -> P:
        return self._set(seed=value)

    def setTextCols(self: P, value: list[str]) -> P:
        return self._set(textCols=value)

    def setModelType(self: P, value: str) -> P:
        return self._set(modelType=value)

    def setHiddenSize(self: P, value: int) -> P:
        return self._set(hiddenSize=value)

    def setNumLayers(self: P, value: int) -> P:
        return self._set(numLayers=value)

    def setDropout(self: P, value: float) -> P:
        return self._set(dropout=value)

    def setEpochs(self: P, value: int) -> P:
        return self._set(epochs=value)

    def setBatchSize(self: P, value: int) -> P:
        return self._set(batchSize=value)

    def setLearningRate(self: P, value: float) -> P:
        return self._set(learningRate=value)

    def setNumWorkers(self: P, value: int) -> P:
        return self._set(numWorkers=value)

    def setSettings(self: P, value: list[str]) -> P:
        return self._set(settings=value)

    def setConfigFile(self: P, value: str) -> P:
        return self._set(configFile=value)

    def setOutputDir(self: P, value: str) -> P:
        return self._set(outputDir=value)

    def setResume(self: P, value: bool) -> P:
        return self._set(resume=value)


class AlarmParams(NeuralParams):
    maxFalseAlarmRate: Param[float] = _param(
        "maxFalseAlarmRate",
        "picks the alarm threshold that flags at most this share of benign validation rows",
        TypeConverters.toFloat,
    )

    def getMaxFalseAlarmRate(self) -> float:
        return self._inEffect(self.maxFalseAlarmRate)


class AnomalyParams(AlarmParams, HasFeaturesCol, HasLabelCol, HasPredictionCol):
    scoreCol: Param[str] = _param(
        "scoreCol", "the column for how unusual a row is, from 0 to 1", TypeConverters.toString
    )

    def getScoreCol(self) -> str:
        return self.getOrDefault(self.scoreCol)

    def setScoreCol(self: P, value: str) -> P:
        return self._set(scoreCol=value)

    def setFeaturesCol(self: P, value: str) -> P:
        return self._set(featuresCol=value)

    def setPredictionCol(self: P, value: str) -> P:
        return self._set(predictionCol=value)


class RegressionParams(NeuralParams):
    loss: Param[str] = _param(
        "loss", "squared, which predicts the mean, or huber, which wild labels pull less", TypeConverters.toString
    )
    huberDelta: Param[float] = _param(
        "huberDelta",
        "the error past which huber grows in a straight line (default: the labels' interquartile range)",
        TypeConverters.toFloat,
    )

    def getLoss(self) -> str:
        return self._inEffect(self.loss)

    def getHuberDelta(self) -> float:
        return self._inEffect(self.huberDelta)
