"""Scores tables in this process, with neither Spark nor Java."""

from __future__ import annotations

import os
import sys
import warnings
import weakref
from typing import Any

from firesteel import _native


class Model:
    """A trained model, as :func:`load` gives it. Threads can share it."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._folder = os.path.abspath(folder)
        found = _native.call("open", self._folder)
        self._handle: int = found["handle"]
        self._has_score: bool = found["has_score"]
        #: A regressor has none.
        self.classes: list[str] = found["classes"]
        #: The columns that it reads.
        self.columns: list[str] = found["columns"]
        weakref.finalize(self, _native.call, "close", self._handle)

    def __reduce__(self) -> tuple[type[Model], tuple[str]]:
        return Model, (self._folder,)

    def __repr__(self) -> str:
        return f"firesteel.load({self._folder!r})"

    def predict(self, table: Any, explain: bool = False) -> Any:
        """A new table of the same library, pandas, Polars or Arrow, with the columns that ``predict`` adds.

        Those are ``prediction``, ``probability``, with `explain` also ``explanation``, and with a benign class
        ``score``. Windows and host features are made among this table's rows. Drift is told of by a warning.
        """
        import pyarrow

        from firesteel import _columns

        library = _columns.library_of(table)
        rows = table if library == "pandas" else _columns.to_arrow(table)
        added = pyarrow.table(self._added(rows, explain))
        own = list(rows.columns) if library == "pandas" else rows.column_names
        kept = _native.call("rename", {"model": self._handle, "names": list(map(str, own)), "explain": explain})
        if library == "pandas":
            result = table.copy(deep=False)
            result.columns = [old if new == str(old) else new for old, new in zip(own, kept)]
            for name, column in zip(added.column_names, added.columns):
                result[name] = column.to_pylist() if name == "explanation" else column.to_pandas().array
            return result
        joined = pyarrow.table(rows.columns + added.columns, names=kept + added.column_names)
        return sys.modules["polars"].from_arrow(joined) if library == "polars" else joined

    def _added(self, rows: Any, explain: bool) -> dict[str, Any]:
        import numpy
        import pyarrow

        from firesteel import _columns

        leaves, asked = list(_columns.leaves(rows)), {"model": self._handle, "explain": explain}
        read = [leaves[place] for place in _native.call("find", {**asked, "names": [name for name, _ in leaves]})]
        answers = numpy.empty((len(rows), 3))
        columns = [_columns.described(name, column) for name, column in read]
        names = [name for name, _ in read]
        found = _native.call("score", {**asked, "names": names, "columns": columns, "answers": answers})
        for line in found["lines"]:
            if line.startswith("warning: "):
                warnings.warn(line.removeprefix("warning: "), stacklevel=3)

        prediction, probability, score = (pyarrow.array(column, from_pandas=True) for column in answers.T)
        added = {"prediction": prediction}
        if self.classes:
            classes = pyarrow.array(self.classes, pyarrow.large_string())
            added = {"prediction": classes.take(prediction.cast(pyarrow.int32())), "probability": probability}
        if explain:
            fields = [("column", pyarrow.string()), ("value", pyarrow.string()), ("contribution", pyarrow.float64())]
            explained = dict(found["explained"])
            each = [explained.get(row) for row in range(len(rows))]
            added["explanation"] = pyarrow.array(each, pyarrow.list_(pyarrow.struct(fields)))
        return {**added, "score": score} if self._has_score else added


def load(folder: str | os.PathLike[str]) -> Model:
    """The model in a run's result folder, or one that was saved from Spark ML.

    >>> scored = firesteel.load("results/ids").predict(pandas.read_csv("flows.csv"))
    """
    return Model(folder)
