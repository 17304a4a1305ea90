"""The five standard workloads, and timing."""

import functools
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
#: From a parameter vector to the job's result.
Call: TypeAlias = Callable[[Array], Any]

NOISE_VARIANCE = 0.05
TURNS = 5


class Workload(NamedTuple):
    name: str
    terms: int
    order: int
    oscillates: bool

    @property
    def states(self) -> int:
        return self.terms * (self.order + 1) * (1 + self.oscillates)

    def parameters(self) -> Array:
        """Each term's variance, length scale and any period, then the noise variance.

        Term i has c = 1, a = 0.5 + 0.1 i and b = 1 + i.
        """
        each = [[1.0, (2 * self.order + 1) ** 0.5 / (0.5 + 0.1 * i), 2 * np.pi / (1 + i)] for i in range(self.terms)]
        return np.append(np.array(each)[:, : 2 + self.oscillates], NOISE_VARIANCE)

    def split(self, parameters: Any) -> Any:
        """A row for each term."""
        return parameters[:-1].reshape(self.terms, -1)


WORKLOADS = [
    Workload("W1", 1, 1, False),
    Workload("W2", 1, 2, False),
    Workload("W3", 2, 0, True),
    Workload("W4", 2, 2, True),
    Workload("W5", 8, 0, True),
]


@functools.lru_cache(2)
def data(points: int, uniform: bool = False) -> tuple[Array, Array]:
    """Steps are 0.1, or else uniform on (0.01, 0.19)."""
    rng = np.random.default_rng(1)
    t = 0.1 * np.arange(points) if uniform else np.cumsum(rng.uniform(0.01, 0.19, points))
    return np.asarray(t, dtype=np.float64), np.sin(t) + NOISE_VARIANCE**0.5 * rng.normal(size=points)


def least_time(call: Call, parameters: Array, seconds: float) -> float:
    """Of the calls that start within so many seconds, each with fresh parameters."""
    began = time.perf_counter()
    times: list[float] = []
    while not times or time.perf_counter() - began < seconds:
        fresh = parameters * (1 + 1e-9 * (len(times) + 1))
        started = time.perf_counter()
        call(fresh)
        times.append(time.perf_counter() - started)
    return min(times)


def timed(call: Call, parameters: Array) -> tuple[Any, float]:
    """The result of a first call, which compiles, and the least time of three or more later ones."""
    return call(parameters), min(least_time(call, parameters, 0.15) for _ in range(3))


def in_turns(entries: Mapping[str, tuple[Call, Array]], seconds: float = 0.05) -> dict[str, float]:
    """The least time of each call. They take turns of so many seconds, since a shared machine's speed drifts."""
    turns = [{name: least_time(*entry, seconds) for name, entry in entries.items()} for _ in range(TURNS)]
    return {name: min(turn[name] for turn in turns) for name in entries}
