"""The five standard workloads, and timing."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
#: From a parameter vector to the job's result.
Call: TypeAlias = Callable[[Array], Any]

NOISE_VARIANCE = 0.05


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


def data(points: int, uniform: bool = False) -> tuple[Array, Array]:
    """Steps are 0.1, or else uniform on (0.01, 0.19)."""
    rng = np.random.default_rng(1)
    t = 0.1 * np.arange(points) if uniform else np.cumsum(rng.uniform(0.01, 0.19, points))
    return np.asarray(t, dtype=np.float64), np.sin(t) + NOISE_VARIANCE**0.5 * rng.normal(size=points)


def timed(call: Call, parameters: Array) -> tuple[Any, float]:
    """The result of a first call, which compiles, and the least time of later ones with fresh parameters."""
    result, began = call(parameters), time.perf_counter()
    times: list[float] = []
    while time.perf_counter() - began < 0.5 or (len(times) < 3 and sum(times) < 2):
        fresh = parameters * (1 + 1e-9 * (len(times) + 1))
        started = time.perf_counter()
        call(fresh)
        times.append(time.perf_counter() - started)
    return result, min(times)
