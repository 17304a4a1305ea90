"""Which columns of a frame hold a series."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, Data, data, vector
from .._hida import HidaError
from .._units import PLAIN


def listed(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def column(part: Any, name: str) -> Any:
    """A column of a pandas frame, or else its index."""
    return (part[name] if name in part.columns else part.index).array


class Columns(NamedTuple):
    time: str
    value: str
    error: str | None
    regressors: list[str]
    group: str | None = None
    size: str | None = None
    censored: str | None = None
    #: A column, or one width for all.
    exposure: str | float | None = None

    def select(self, frame: Any, *keys: str) -> Any:
        """Only these columns, so that no other is read. One of them may be the index."""
        asked = (*keys, self.time, self.value, self.error, *self.regressors, self.group, self.size, self.censored)
        of_widths = [self.exposure] if isinstance(self.exposure, str) else []
        names = list(dict.fromkeys(name for name in (*asked, *of_widths) if name is not None))
        for name in names:
            if name not in frame.columns and name != frame.index.name:
                raise HidaError(f"there is no column {name!r}; the frame has {list(frame.columns)}")
        return frame[[name for name in names if name in frame.columns]]

    def regressors_of(self, part: Any) -> Array | None:
        regressors = [vector(column(part, name), name) for name in self.regressors]
        return np.column_stack(regressors) if regressors else None

    def labels_of(self, part: Any) -> Any:
        return None if self.group is None else column(part, self.group)

    def widths_of(self, part: Any) -> Any:
        return column(part, self.exposure) if isinstance(self.exposure, str) else self.exposure

    def arrays(self, part: Any, origin: float | None) -> Data:
        error = None if self.error is None else column(part, self.error)
        time, value = column(part, self.time), column(part, self.value)
        return data(PLAIN, time, value, error, self.regressors_of(part), origin, self.labels_of(part))
