"""One line of a checkpoint: a call of one of the user's functions, as JSON.

The format is described in docs/long-solves.md. A change to it needs a new `VERSION`, and older
files must still be read.
"""

from __future__ import annotations

import json
from typing import Any

import numpy as np
from scipy import sparse

from ...linalg.vectors import Array
from ...problem.domain import Undefined
from ...problem.outputs import Reader

FORMAT, VERSION = "yabe_opt checkpoint", 1
START = "start"  # in place of a function's name, in the line that begins a path

Record = dict[str, Any]
Key = tuple[str, bytes]


def line_of(record: Record) -> bytes:
    return json.dumps(record, separators=(",", ":")).encode() + b"\n"


def encoded(array: Array) -> Any:
    """Python's text for a float gives it back exactly."""
    if np.iscomplexobj(array):
        return {"real": array.real.tolist(), "imag": array.imag.tolist()}
    return array.tolist()


def decoded(data: Any, dtype: str = "float64") -> Any:
    if not isinstance(data, dict):
        return np.array(data, dtype=dtype)
    if "real" in data:
        array = np.array(data["real"], dtype=complex)
        array.imag = data["imag"]
        return array
    places = tuple(np.array(data[axis], dtype=np.int64) for axis in ("rows", "columns"))
    return sparse.coo_array((np.array(data["data"], dtype=dtype), places), tuple(data["shape"]))


def record_of(name: str, arrays: tuple[Array, ...], output: Any) -> Record | None:
    """`arrays` are x and any second argument. None if the output is no array, like an operator."""
    record: Record = {"function": name, "x": encoded(arrays[0])}
    if len(arrays) > 1:
        record["argument"] = encoded(arrays[1])
    if isinstance(output, Undefined):
        return record | {"error": output.error}
    reader = Reader(name)
    try:
        if sparse.issparse(output):
            matrix = sparse.coo_array(output)
            rows, columns = (axis.tolist() for axis in matrix.coords)
            data = reader.numbers(matrix.data).tolist()
            value = {"shape": matrix.shape, "rows": rows, "columns": columns, "data": data}
        else:
            is_complex = np.iscomplexobj(arrays[0])
            value = encoded(np.asarray(output, complex) if is_complex else reader.numbers(output))
    except (TypeError, ValueError):
        return None
    # The solver chooses its steps by the precision of the outputs.
    coarse = [t for t in ("float16", "float32") if reader.precision == np.finfo(t).eps]
    return record | {"value": value} | ({"dtype": coarse[0]} if coarse else {})


def output_of(record: Record) -> Any:
    """What the function returned, or `Undefined` if it raised an error."""
    if "error" in record:
        return Undefined(record["error"])
    return decoded(record["value"], record.get("dtype", "float64"))


def key_of(name: str, arrays: tuple[Array, ...]) -> Key:
    return name, b"".join(array.tobytes() for array in arrays)


def key_in(record: Record) -> Key:
    arrays = (decoded(record[field]) for field in ("x", "argument") if field in record)
    return key_of(record["function"], tuple(arrays))
