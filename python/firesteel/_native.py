"""Calls the native library without a JVM. rust/jni/src/tables.rs is the other side."""

from __future__ import annotations

import ctypes
import functools
import json
from typing import Any

from firesteel._installation import HOME, FiresteelError


@functools.cache
def _library() -> ctypes.CDLL:
    try:
        library = ctypes.CDLL(str(HOME / "lib" / "libfiresteel.so"))
    except OSError as error:
        raise FiresteelError(f"cannot load the native library ({error}): install the package again") from None
    library.firesteel_call.argtypes, library.firesteel_call.restype = [ctypes.c_char_p], ctypes.c_void_p
    library.firesteel_free.argtypes, library.firesteel_free.restype = [ctypes.c_void_p], None
    return library


def call(name: str, request: Any) -> Any:
    """An array in the `request` is read, or written, where it lies."""
    text = json.dumps({name: request}, default=lambda array: [array.ctypes.data, array.size])
    address = _library().firesteel_call(text.encode())
    try:
        reply = json.loads(ctypes.string_at(address))
    finally:
        _library().firesteel_free(address)
    if "error" in reply:
        raise FiresteelError(reply["error"])
    return reply["ok"]
