"""From the columns of a pandas, Polars or Arrow table to the arrays that the native library reads."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy
import pyarrow
from pyarrow import types

from firesteel._installation import FiresteelError


def library_of(table: Any) -> str:
    """``pandas`` or ``polars`` for a DataFrame of theirs, without importing either."""
    homes = (kind.__module__.partition(".")[0] for kind in type(table).__mro__ if kind.__name__ == "DataFrame")
    return next((home for home in homes if home in ("pandas", "polars")), "")


def to_arrow(table: Any) -> pyarrow.Table:
    try:
        return table.to_arrow() if library_of(table) == "polars" else pyarrow.table(table)
    except (TypeError, ValueError, pyarrow.ArrowException) as error:
        raise FiresteelError(f"predict takes a table of pandas, Polars or Arrow, and not this ({error})") from None


def leaves(table: Any) -> Iterator[tuple[str, Any]]:
    """Each column, and each field of a nested one under a name such as ``flow.bytes``."""
    if library_of(table) != "pandas":
        for name, column in zip(table.column_names, table.columns):
            yield from _flat(name, column)
        return
    for name, column in table.items():
        first = column.dropna().head(1).tolist() if column.dtype == object else []
        if first and isinstance(first[0], dict) or str(column.dtype).startswith("struct"):
            yield from _flat(str(name), pyarrow.array(column, from_pandas=True))
        else:
            yield str(name), column


def _flat(name: str, column: Any) -> Iterator[tuple[str, Any]]:
    if types.is_struct(column.type):
        for field, inner in zip(column.type, column.flatten()):
            yield from _flat(f"{name}.{field.name}", inner)
    else:
        yield name, column


def described(name: str, column: Any) -> dict[str, Any]:
    """As ``Described`` in rust/jni/src/tables.rs."""
    if not isinstance(column, (pyarrow.Array, pyarrow.ChunkedArray)):
        try:
            column = pyarrow.array(column, from_pandas=True)
        except (pyarrow.ArrowException, OverflowError):
            # Numbers among text, as a CSV file has them.
            column = pyarrow.array(column.map(str, na_action="ignore"), pyarrow.large_string(), from_pandas=True)
    if types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    kind = column.type
    present = _numbers(column.is_valid(), numpy.uint8) if column.null_count else numpy.empty(0, numpy.uint8)
    return {"present": present, "values": _values(name, column, kind)}


def _values(name: str, column: Any, kind: pyarrow.DataType) -> dict[str, Any]:
    if types.is_boolean(kind):
        return {"truth": _numbers(column.fill_null(False), numpy.uint8)}
    if types.is_integer(kind) and not types.is_uint64(kind):
        return {"whole": _numbers(column.fill_null(0), numpy.int64)}
    if types.is_floating(kind):
        return {"real": _numbers(column, numpy.float64)} if kind.bit_width == 64 else {"single": _numbers(column, "f4")}
    if types.is_timestamp(kind):
        ticks = column.cast(pyarrow.int64())
        return {"real": _numbers(ticks, numpy.float64) / 1000 ** ["s", "ms", "us", "ns"].index(kind.unit)}
    try:
        is_list = types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind)
        column = column.cast(pyarrow.large_list(kind.value_type) if is_list else pyarrow.large_string())
    except pyarrow.ArrowException:
        raise FiresteelError(f"the column {name} is {kind}; the model needs numbers, text or lists") from None
    if isinstance(column, pyarrow.ChunkedArray):
        column = column.combine_chunks()
    if is_list:
        return {"list": [_numbers(column.offsets, numpy.int64), described(name, column.values)]}
    _, offsets, letters = column.buffers()
    starts = numpy.frombuffer(offsets or b"", numpy.int64)[column.offset :]
    return {"text": [numpy.require(starts, requirements=["C", "A"]), numpy.frombuffer(letters or b"", numpy.uint8)]}


def _numbers(column: Any, kind: Any) -> numpy.ndarray:
    return numpy.require(column.to_numpy(zero_copy_only=False), kind, requirements=["C", "A"])
