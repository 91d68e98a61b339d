"""Series and DataFrames as arrays with labels. pandas need not be installed."""

from __future__ import annotations

from typing import Any

import numpy as np

from .tape import Array

_INDEXERS = ("_iLocIndexer", "_LocIndexer", "_AtIndexer", "_iAtIndexer")


def is_table(value: Any) -> bool:
    return hasattr(type(value), "iloc")


def table_behind(container: Any) -> Any:
    """The table of `table.loc` and the like. Anything else is left as it is."""
    return container.obj if type(container).__name__ in _INDEXERS else container


def float_columns(table: Any) -> Array:
    """A mask that broadcasts against the table."""
    return np.asarray(table.dtypes == np.dtype(float))


def table_numbers(table: Any) -> Array:
    """With NaN in the columns that do not hold doubles."""
    columns = float_columns(table)
    if columns.all():
        return np.asarray(table)
    numbers = np.full(table.shape, np.nan)
    if columns.any():
        numbers[:, columns] = table.iloc[:, columns]
    return numbers


def labelled(table: Any, numbers: Array) -> Any:
    """A new table of these numbers, with the labels of this one."""
    other = {"columns": table.columns} if table.ndim == 2 else {"name": table.name}
    return type(table)(np.array(numbers), index=table.index, **other)


def refilled(table: Any, numbers: Array) -> Any:
    """A copy that has these numbers in its columns of doubles."""
    columns = float_columns(table)
    if columns.all():
        return labelled(table, numbers)
    copy = table.copy()
    for column in columns.nonzero()[0]:
        copy.isetitem(int(column), numbers[:, column].copy())
    return copy
