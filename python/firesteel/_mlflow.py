"""MLflow's ``python_function`` flavour. Logged models name this module, so it keeps its name."""

from __future__ import annotations

from typing import Any

import pyarrow

from firesteel._scoring import Model


class _Function:
    def __init__(self, model: Model) -> None:
        self._model = model

    def predict(self, rows: Any, params: dict[str, Any] | None = None) -> Any:
        """From a pandas DataFrame to one with the added columns alone, as the signature has them."""
        return pyarrow.table(self._model._added(rows, explain=False)).to_pandas().set_axis(rows.index)

    def get_raw_model(self) -> Model:
        return self._model


def _load_pyfunc(path: str) -> _Function:
    return _Function(Model(path))
