"""What the estimators, the models and their summaries do with their JVM objects."""

from __future__ import annotations

import os
from collections.abc import Iterator
from typing import Any, ClassVar, Generic, TypeVar, Union

from pyspark.ml.common import _py2java
from pyspark.ml.util import JavaMLReadable, JavaMLReader, JavaMLWritable
from pyspark.ml.wrapper import JavaEstimator, JavaModel, JavaWrapper
from pyspark.sql import DataFrame, Row, SparkSession

from firesteel import _jvm, _notebook
from firesteel._params import EstimatorParams, NeuralParams, P

M = TypeVar("M", bound="NeuralModel")
R = TypeVar("R", bound="Stored")
A = TypeVar("A", bound="AlarmModel")
Path = Union[str, "os.PathLike[str]"]


class Stored(JavaMLWritable, JavaMLReadable):
    @classmethod
    def read(cls: type[R]) -> JavaMLReader[R]:
        """A reader of what ``save`` wrote, in Python or in Scala. A model also loads from a run's result folder."""
        _jvm.java_class(cls.__name__)
        return JavaMLReader(cls)


class NeuralSummary(JavaWrapper):
    """How a fit went. Each list has an entry an epoch. A notebook shows it as the report."""

    @property
    def objectiveHistory(self) -> list[float]:
        """The weighted training loss, with dropout."""
        return list(self._call_java("objectiveHistory"))

    @property
    def validationLosses(self) -> list[float]:
        """The unweighted validation loss."""
        return list(self._call_java("validationLosses"))

    @property
    def rowsPerSecond(self) -> list[float]:
        """The rows trained on in a second, by all workers together."""
        return list(self._call_java("rowsPerSecond"))

    @property
    def totalIterations(self) -> int:
        """The epochs that were run."""
        return self._call_java("totalIterations")

    @property
    def bestEpoch(self) -> int:
        """The epoch, from 1, whose weights the model has."""
        return self._call_java("bestEpoch")

    @property
    def engine(self) -> str:
        """``fused`` or ``torch``."""
        return self._call_java("engine")

    @property
    def notices(self) -> list[str]:
        """Which rows, columns and settings were not used, and why."""
        return list(self._call_java("notices"))

    @property
    def reportHtml(self) -> str:
        """The page that a result folder has as ``report.html``."""
        return self._call_java("reportHtml")

    @property
    def resultFolder(self) -> str | None:
        """Where the report and the exports are, if the fit wrote them."""
        assert self._java_obj is not None
        folder = self._java_obj.resultFolder()
        return folder.get() if folder.isDefined() else None

    def _repr_html_(self) -> str:
        return _notebook.framed("Training report", self.reportHtml, opened=True)


class NeuralEvaluation(JavaWrapper):
    """How a model did on labelled rows."""

    @property
    def resultFolder(self) -> str:
        """Where the report is."""
        return self._call_java("resultFolder")

    @property
    def metrics(self) -> dict[str, float]:
        """The report's headline figures by name, such as ``test_accuracy`` and ``test_false_alarm_rate``."""
        assert self._java_obj is not None
        pairs = self._java_obj.metrics().toList()
        return {pairs.apply(at)._1(): pairs.apply(at)._2() for at in range(pairs.size())}

    @property
    def isBetter(self) -> bool:
        """Whether the model beat the one that it was set against, by more than chance."""
        with _jvm.refusals():
            return self._call_java("isBetter")

    @property
    def pValue(self) -> float:
        """The chance of so large a difference between two models that are equally good."""
        with _jvm.refusals():
            return self._call_java("pValue")


def _leaves(prefix: str, row: Row) -> Iterator[tuple[str, Any]]:
    for name, value in row.asDict().items():
        if isinstance(value, Row):
            yield from _leaves(f"{prefix}{name}.", value)
        else:
            is_plain = value is None or isinstance(value, (bool, float, str, list)) or hasattr(value, "toArray")
            yield prefix + name, value if is_plain else str(value)


class NeuralModel(NeuralParams, JavaModel, Stored):
    @property
    def numFeatures(self) -> int:
        """The values in a vector or a time step, or the raw columns."""
        return self._call_java("numFeatures")

    @property
    def hasSummary(self) -> bool:
        """A model that was loaded has no summary."""
        return self._call_java("hasSummary")

    def predict(self, value: Any) -> float:
        """The prediction for one vector or one ``Row``, without a Spark job."""
        if not isinstance(value, Row):
            return self._call("predict", value)
        names, values = zip(*_leaves("", value))
        context, model = SparkSession.active().sparkContext, self._java()
        with _jvm.refusals():
            return model.predictValues(list(names), [_py2java(context, one) for one in values])

    def evaluateFiles(self, spark: SparkSession, path: Path, outputDir: Path, *settings: str) -> NeuralEvaluation:
        """What the ``evaluate`` command does: tests the model on the labelled rows of a file, and writes a report."""
        return NeuralEvaluation(self._onFiles("evaluateFiles", spark, path, outputDir, settings))

    def evaluateAgainst(
        self, old: NeuralModel, spark: SparkSession, path: Path, outputDir: Path, *settings: str
    ) -> NeuralEvaluation:
        """The same, with an older model beside it on the same rows."""
        return NeuralEvaluation(self._onFiles("evaluateAgainst", spark, path, outputDir, settings, old._java()))

    def exportTo(self, folder: str) -> None:
        """Writes the model into a new folder: as ``.pth``, and under ``model/`` as safetensors and ONNX."""
        self._call_java("exportTo", str(folder))

    def _transform(self, dataset: DataFrame) -> DataFrame:
        _jvm.refuse_connect(dataset)
        return super()._transform(dataset)

    def _java(self) -> Any:
        self._transfer_params_to_java()
        return self._java_obj

    def _onFiles(
        self, method: str, spark: SparkSession, path: Path, output: Path, settings: tuple[str, ...], *first: Any
    ) -> Any:
        with _jvm.refusals():
            places = (spark._jsparkSession, os.fspath(path), os.fspath(output))
            return getattr(self._java(), method)(*first, *places, _jvm.strings(settings))

    def _call(self, method: str, *arguments: Any) -> Any:
        self._transfer_params_to_java()
        return self._call_java(method, *arguments)

    def _repr_html_(self) -> str | None:
        if not self.hasSummary:
            return None
        return _notebook.framed(repr(self), self._call_java("summary").reportHtml(), opened=False)


class AlarmModel(NeuralModel):
    @property
    def classNames(self) -> list[str]:
        """The classes, in the order in which ``prediction`` counts them."""
        return list(self._call_java("classNames"))

    def calibrateFiles(self: A, spark: SparkSession, path: Path, outputDir: Path, *settings: str) -> A:
        """What the ``calibrate`` command does: gives, and writes, the model with a threshold for these benign rows."""
        model = type(self)(self._onFiles("calibrateFiles", spark, path, outputDir, settings))
        model._transfer_params_from_java()
        return model


class NeuralEstimator(EstimatorParams, JavaEstimator, Stored, Generic[M]):
    _java_name: ClassVar[str]

    def setParams(self: P, **params: Any) -> P:
        """Sets any of the constructor's keyword arguments."""
        return self._set(**{name: value for name, value in params.items() if value is not None})

    def fitFiles(self, spark: SparkSession) -> M:
        """Trains on ``data_source.train_path`` with Firesteel's own readers, and writes a result folder."""
        _jvm.refuse_connect(spark)
        return self._fitted(spark, None)

    def compareFiles(self, spark: SparkSession, *modelTypes: str) -> str:
        """What the ``compare`` command does: trains each type on the same shards. Gives the result folder."""
        with _jvm.refusals():
            return self._current().compareFiles(spark._jsparkSession, _jvm.strings(modelTypes))

    def _begin(self, params: dict[str, Any]) -> None:
        self._java_obj = _jvm.java_class(self._java_name)(self.uid)
        self._transfer_params_from_java()
        self.setParams(**params)

    def _fit(self, dataset: DataFrame) -> M:
        _jvm.refuse_connect(dataset)
        return self._fitted(dataset.sparkSession, dataset)

    def _fitted(self, spark: SparkSession, rows: DataFrame | None) -> M:
        model = self._create_model(_jvm.fit(self._current(), spark, rows, _notebook.show_progress))
        # From the JVM and not from this estimator: those have the values that the fit chose, and no secrets.
        model._transfer_params_from_java()
        _notebook.show_report(model.summary)
        return model
