"""The native entry point as a differentiable JAX function."""

import ctypes
import functools
from typing import Any

import numpy as np

try:
    import jax
    import jax.numpy as jnp
except ImportError as error:
    raise ImportError("hida.jax needs JAX: pip install 'hida[jax]'") from error

from .. import _hida
from .._hook import evaluate, slopes
from .._units import warn

_TARGET = "hida_log_likelihood"


class _Jax:
    math = jnp

    def is_symbolic(self, value: Any) -> bool:
        return isinstance(value, jax.core.Tracer)

    def length(self, vector: Any) -> int:
        return len(vector)

    def tensor(self, value: Any) -> Any:
        return jnp.asarray(value, jnp.float64)


JAX = _Jax()


def require_float64() -> None:
    if jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
        raise _hida.HidaError(
            "JAX is computing in float32, which cannot hold times or likelihoods to enough digits; "
            'call jax.config.update("jax_enable_x64", True) before making any array'
        )


def _by_handler(operands: tuple[Any, ...], size: int) -> Any:
    return jax.ffi.ffi_call(_TARGET, jax.ShapeDtypeStruct((size,), jnp.float64), vmap_method="sequential")(*operands)


def _by_callback(operands: tuple[Any, ...], size: int) -> Any:
    shape = jax.ShapeDtypeStruct((size,), jnp.float64)
    return jax.pure_callback(lambda *arrays: evaluate(arrays, size), shape, *operands, vmap_method="sequential")


@functools.cache
def _has_handler() -> bool:
    """XLA keeps each version of its interface for only a year, so a later one may refuse the handler."""
    _, address = _hida.entry_points()
    try:
        jax.ffi.register_ffi_target(_TARGET, jax.ffi.pycapsule(ctypes.c_void_p(address)), platform="cpu")
        trial = jax.jit(lambda vector: _by_handler((vector,) * 6, 1))
        trial.lower(jax.ShapeDtypeStruct((1,), jnp.float64)).compile()
    except (AttributeError, RuntimeError, ValueError) as refusal:
        warn(f"this JAX does not take hida's handler, so each call goes through Python, which is slower: {refusal}")
        return False
    return True


def call(operands: tuple[Any, ...], size: int) -> Any:
    """The first ``size`` results of the entry point. It runs on the CPU, wherever the arrays are."""
    is_direct = jax.default_backend() == "cpu" and _has_handler()
    return (_by_handler if is_direct else _by_callback)(operands, size)


def _value(*operands: Any) -> Any:
    return call(operands, 1)[0]


def _without_derivatives(operands: tuple[Any, ...], size: int) -> Any:
    """:func:`call`, with a clear word for whoever differentiates it."""

    def refuse(*_: Any) -> Any:
        raise NotImplementedError("hida.jax has first derivatives only; take differences of the gradient")

    guarded = jax.custom_jvp(lambda *own: call(own, size))
    guarded.defjvp(refuse)
    return guarded(*operands)


def _value_and_change(operands: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
    """The derivatives for the rows are only found if a column changes."""
    if not isinstance(tangents[5], jax.custom_derivatives.SymbolicZero):
        raise NotImplementedError("hida.jax has no derivative for the exposure")
    moves = [not isinstance(tangent, jax.custom_derivatives.SymbolicZero) for tangent in tangents[:4]]
    found = _without_derivatives(operands, 1 + len(operands[0]) + 3 * len(operands[1]) * any(moves[1:]))
    change = jnp.zeros((), jnp.float64)
    for slope, tangent, is_moving in zip(slopes(found, *operands[:4]), tangents, moves, strict=False):
        if is_moving:
            change += jnp.sum(slope * tangent)
    return found[0], change


#: From the six operands to the log-likelihood. A rule for reverse mode alone would lose ``jacfwd``.
differentiable = jax.custom_jvp(_value)
differentiable.defjvp(_value_and_change, symbolic_zeros=True)
