"""Which columns of a frame hold a series."""

from typing import Any, NamedTuple

from .._arrays import Data, data
from .._hida import HidaError


class Columns(NamedTuple):
    time: str
    value: str
    error: str | None

    def select(self, frame: Any, *keys: str) -> Any:
        """Only these columns, so that no other is read. One of them may be the index."""
        names = list(dict.fromkeys(name for name in (*keys, *self) if name is not None))
        if frame.index.name in names and frame.index.name not in frame.columns:
            frame = frame.reset_index()
        for name in names:
            if name not in frame.columns:
                raise HidaError(f"there is no column {name!r}; the frame has {list(frame.columns)}")
        return frame[names]

    def arrays(self, part: Any) -> Data:
        return data(part[self.time], part[self.value], None if self.error is None else part[self.error])
