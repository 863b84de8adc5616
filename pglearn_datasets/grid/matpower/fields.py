"""A case struct in memory, such as a PYPOWER dict, as the variables that its file would define."""

from collections.abc import Mapping, Sized

import numpy as np

from pglearn_datasets.grid.matpower.workspace import Unread, Value, Workspace


def define_fields(workspace: Workspace, struct: str, fields: Mapping[str, object]) -> None:
    for key, value in fields.items():
        name = f"{struct}.{key}"
        if isinstance(value, Mapping) and name.count(".") < 2:
            define_fields(workspace, name, value)
        elif value is not None:
            workspace.define(name, _value(value))


def _value(value: object) -> Value:
    if isinstance(value, str):
        return value
    shape = getattr(value, "shape", None)  # a sparse matrix has no length
    unread = Unread(shape[0] if shape else len(value) if shape is None and isinstance(value, Sized) else 1)
    try:
        array = np.asarray(value)
        # Data frames give objects, and older pandapower complex numbers.
        numbers = array.astype(complex) if array.dtype.kind in "Oc" else array
    except (TypeError, ValueError, OverflowError):
        return unread
    if numbers.dtype.kind not in "biufc" or numbers.ndim > 2 or np.nan_to_num(numbers.imag).any():
        return unread
    return np.atleast_2d(numbers.real).astype(float)
