"""The Op under numba and JAX. Neither is imported until a graph is compiled for it."""

import ctypes
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from pytensor.compile import optdb
from pytensor.graph.rewriting.basic import GraphRewriter

from .. import _hida
from .._hook import slopes
from ._op import LogLikelihood


def _for_numba(op: LogLikelihood, **_: Any) -> Any:
    import numba

    address, _handler = _hida.entry_points()
    entry = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p)(address)
    per_row, split = 3 * op.by_row, numba.njit(slopes)

    def log_likelihood(head: Any, time: Any, value: Any, error: Any, codes: Any, exposure: Any) -> Any:
        # Copies are contiguous.
        arrays = (
            head.copy(),
            time.copy(),
            value.copy(),
            error.copy(),
            codes.copy(),
            exposure.copy(),
            np.empty(1 + len(head) + per_row * len(time)),
        )
        table = np.empty((7, 2), np.uintp)
        for index in range(7):
            table[index, 0], table[index, 1] = arrays[index].ctypes.data, len(arrays[index])
        if run(arrays, table) != 0:
            raise ValueError("hida's likelihood was refused: t, y, error, group and exposure must have one length")
        by_head, by_time, by_value, by_error = split(arrays[6], head, time, value, error)
        return np.asarray(arrays[6][0]), by_head, by_time, by_value, by_error

    # numba frees an array after its last use. Arguments outlive the call, and so keep the addresses valid.
    run = numba.njit(lambda arrays, table: entry(table.ctypes.data))
    return numba.njit(log_likelihood)


def _for_jax(op: LogLikelihood, **_: Any) -> Any:
    import jax

    from ..jax._call import call, differentiable, require_float64

    def log_likelihood(*given: Any) -> Any:
        require_float64()
        # JAX may differentiate the value by itself. It drops whichever call is not used.
        return differentiable(*given), *slopes(call(jax.lax.stop_gradient(given), op.size(given)), *given[:4])

    return log_likelihood


@functools.cache
def _teach_numba() -> None:
    from pytensor.link.numba.dispatch import numba_funcify

    numba_funcify.register(LogLikelihood)(_for_numba)


@functools.cache
def _teach_jax() -> None:
    from pytensor.link.jax.dispatch import jax_funcify

    jax_funcify.register(LogLikelihood)(_for_jax)


class _Teacher(GraphRewriter):  # type: ignore[misc]
    """A rewrite that changes nothing. It is how to hear that a graph is about to be compiled for a back end."""

    def __init__(self, teach: Callable[[], None]) -> None:
        self.teach = teach

    def apply(self, graph: Any) -> None:
        self.teach()


optdb.register("hida_numba", _Teacher(_teach_numba), "numba", position=0.01)
optdb.register("hida_jax", _Teacher(_teach_jax), "jax", position=0.01)
