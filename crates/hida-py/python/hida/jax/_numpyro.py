"""The distribution of a process's values, for NumPyro."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution, constraints

from .._hida import HidaError
from .._hook import Call, centred
from ._call import JAX, differentiable


class Marginal(Distribution):  # type: ignore[misc]
    """The result of :func:`hida.jax.numpyro_dist`. NaN in a value is a missing observation."""

    support = constraints.real_vector
    pytree_data_fields = ("_head", "_time", "_error", "_codes", "_exposure", "_mean")
    pytree_aux_fields = ("_form",)

    def __init__(self, call: Call) -> None:
        self._form, self._head, self._time, self._error, self._codes, self._exposure, self._mean = call
        super().__init__(event_shape=call.time.shape, validate_args=False)

    def log_prob(self, value: Any, intermediates: Any = None) -> Any:
        if jnp.shape(value)[-1:] != self.event_shape:
            raise HidaError(f"there are {len(self._time)} times, but the values have the shape {jnp.shape(value)}")
        if not JAX.is_symbolic(value) and np.isinf(value).any():
            raise HidaError("the values must be finite, or NaN if missing, but some are infinite")

        def of_one(row: Any) -> Any:
            further = self._error, self._codes, self._exposure
            return differentiable(self._head, self._time, centred(jnp, row, self._mean), *further)

        return jnp.vectorize(of_one, signature="(n)->()")(JAX.tensor(value))

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Any:
        form, shape = self._form, (*sample_shape, *self.event_shape)

        def draw(seed: Any, *operands: Any) -> Any:
            rng = np.random.default_rng(np.asarray(seed))
            return np.reshape([form.draw(*operands, rng=rng) for _ in np.ndindex(sample_shape)], shape)  # type: ignore[misc]

        operands = jax.random.bits(key, (4,)), self._head, self._time, self._error, self._codes, self._exposure
        values = jax.pure_callback(draw, jax.ShapeDtypeStruct(shape, jnp.float64), *operands, vmap_method="sequential")
        return values if self._mean is None else values + self._mean
