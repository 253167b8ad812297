"""Reading a user's table as one column for each Param: by label where it has labels, else in order."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pyomo_drmsp.arrays import Floats

Aliases = Sequence[Sequence[Hashable]]


def as_rows(table: Any, aliases: Aliases | None, what: str) -> Floats:
    """`aliases` has, for each Param, the labels that stand for it; None takes any number of columns."""
    if isinstance(table, Mapping) and all(np.ndim(column) == 1 for column in table.values()):
        table = pd.DataFrame({label: pd.Series(list(column)) for label, column in table.items()})
    if isinstance(table, pd.DataFrame) and aliases is not None:
        table = _in_order(table, aliases, what)
    try:
        is_pandas = isinstance(table, pd.DataFrame | pd.Series)
        rows = table.to_numpy(dtype=float, na_value=np.nan) if is_pandas else np.array(table, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"the {what} must be numbers, in rows of equal length") from None
    shape = rows.shape
    if rows.ndim == 1 and (aliases is None or len(aliases) == 1):
        rows = rows[:, None]
    if rows.ndim != 2 or not len(rows) or (aliases is not None and rows.shape[1] != len(aliases)):
        names = "" if aliases is None else f" ({len(aliases)}: {', '.join(str(a[0]) for a in aliases[:8])})"
        raise ValueError(
            f"the {what} have the shape {shape}, but need at least one row, "
            f"and a column for each Param{names}"
        )
    return np.ascontiguousarray(rows)


def matching_labels(labels: Sequence[Hashable], aliases: Aliases) -> list[Hashable | None]:
    """For each Param, the label that stands for it and for no other."""
    present = set(labels)
    claims = Counter([alias for names in aliases for alias in present.intersection(names)])
    return [next((name for name in names if claims.get(name) == 1), None) for names in aliases]


def _in_order(frame: pd.DataFrame, aliases: Aliases, what: str) -> pd.DataFrame:
    labels = matching_labels(given := frame.columns.tolist(), aliases)
    missing = [str(names[0]) for names, label in zip(aliases, labels, strict=True) if label is None]
    if not missing:
        return frame if labels == given else frame[labels]
    if len(missing) == len(aliases) or given == list(range(frame.shape[1])):
        return frame
    raise ValueError(
        f"the {what} have no column for {', '.join(missing)}; their columns are {given}. "
        "Rename them, or pass .to_numpy() to take them in order"
    )
