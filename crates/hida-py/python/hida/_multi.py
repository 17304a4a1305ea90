"""Several outputs."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import _hida
from ._arrays import Array, Seed, admitted, count, declared, draw, floats, in_unit_of_values, matrix, query, vector
from ._fit import Names, Priors, Progress, Report, held_in_a_fit, named_priors
from ._kernels import Kernel
from ._units import PLAIN, Units


class Table(NamedTuple):
    """Times that count from an origin, and values of times × outputs."""

    time: Array
    origin: float
    value: Array
    units: Units
    error: Array | None = None

    def copy(self) -> Table:
        error = None if self.error is None else self.error.copy()
        return Table(self.time.copy(), self.origin, self.value.copy(), self.units.settled(), error)

    def times(self, t: ArrayLike | None) -> Array:
        """Other times from the same origin, or else its own."""
        return self.time if t is None else query(self.units, t, origin=self.origin).counted_from(self.origin).time


def table(units: Units, t: ArrayLike, Y: ArrayLike, error: ArrayLike | None = None) -> Table:
    values, units = admitted(units, "Y", Y)
    at, values = query(units, t), matrix(values, "Y")
    if len(values) != len(at.time):
        raise _hida.HidaError(
            f"Y must have a row for each of the {len(at.time)} times, but has the shape {values.shape}"
        )
    return Table(at.time, at.origin, values, at.units, None if error is None else _errors(error, Y, values.shape))


def _errors(error: ArrayLike, Y: ArrayLike, shape: tuple[int, ...]) -> Array:
    """One for each value, one for each output, or one for all."""
    errors = in_unit_of_values(error, Y)
    if errors.ndim == 1 and shape[1] == 1:
        errors = errors.reshape(-1, 1)
    elif errors.ndim == 1 and shape[0] == shape[1]:
        raise _hida.HidaError(f"error could be for each time or for each output; give it the shape {shape}")
    if errors.shape not in ((), shape, shape[1:], (1, *shape[1:])):
        raise _hida.HidaError(
            f"error must have the shape {shape} of Y, or one entry for each output, but has {errors.shape}"
        )
    return np.array(np.broadcast_to(errors, shape), order="C")


def _each(values: ArrayLike, outputs: int, name: str) -> Array:
    """One number stands for every output."""
    array = floats(values, name, any_unit=True)
    return np.full(outputs, array) if array.ndim == 0 else array.copy()


def _build(form: str, arguments: Sequence[Any]) -> _hida.MultiOutput:
    if form == "leg":
        return _hida.MultiOutput.leg(*arguments)
    first, *rest = arguments
    if form == "transformed":
        return _hida.MultiOutput.from_transformed_state(first._native, *rest)
    return _hida.MultiOutput([kernel._native for kernel in first], *rest)


class MultiOutput:
    """Outputs that see mixtures of independent latents: y(t) = mean + mixing @ f(t) + noise.

    ``mixing`` is outputs × latents. ``noise_variance`` is one number, one for each output, or a
    covariance matrix. ``derivative_mixing`` maps n to the mixing of the latents' derivative n.
    In every method ``Y`` is times × outputs, with NaN where an output is missing. ``error`` has the
    standard deviation of each value, or of each output, and its square adds to the noise variance.
    """

    #: How the fit that made this model went, if one did.
    report: Report | None = None
    _units = PLAIN

    def __init__(
        self,
        latents: Sequence[Kernel],
        mixing: ArrayLike,
        noise_variance: ArrayLike,
        mean: ArrayLike = 0.0,
        *,
        derivative_mixing: Mapping[int, ArrayLike] | None = None,
    ) -> None:
        weights = matrix(mixing, "mixing", any_unit=True).copy()
        slopes = [(count(n, "derivative"), matrix(of, "mixing").copy()) for n, of in (derivative_mixing or {}).items()]
        kernels = list(latents)
        # The mixing takes up the unit of the latents' values.
        units = functools.reduce(Units.joined, (kernel._units._replace(value=None) for kernel in kernels), PLAIN)
        arguments = kernels, weights, _each(noise_variance, len(weights), "noise_variance"), slopes
        self._start("latents", arguments, mean, declared(units, mixing=mixing, noise_variance=noise_variance))

    def _start(self, form: str, arguments: Sequence[Any], mean: ArrayLike, units: Units) -> MultiOutput:
        native = _build(form, arguments)
        self._units = declared(units, mean=mean)
        self._recipe = form, arguments
        self._native = native.with_mean(vector(_each(mean, len(native.mean()), "mean"), "mean").tolist())
        return self

    def _like(self, native: _hida.MultiOutput, units: Units) -> MultiOutput:
        model = object.__new__(MultiOutput)
        model._recipe, model._native, model._units = self._recipe, native, units
        return model

    @staticmethod
    def from_transformed_state(
        kernel: Kernel, transform: ArrayLike, observation: ArrayLike, noise_variance: ArrayLike, mean: ArrayLike = 0.0
    ) -> MultiOutput:
        """The paper's model: latents g = transform @ z, for the kernel's state z of derivatives."""
        weights = matrix(observation, "observation").copy()
        arguments = (
            kernel,
            matrix(transform, "transform").copy(),
            weights,
            _each(noise_variance, len(weights), "noise_variance"),
        )
        units = declared(kernel._units, noise_variance=noise_variance)
        return object.__new__(MultiOutput)._start("transformed", arguments, mean, units)

    @staticmethod
    def leg(N: ArrayLike, R: ArrayLike, B: ArrayLike, Lambda: ArrayLike, mean: ArrayLike = 0.0) -> MultiOutput:
        """The LEG model dz = −½ (N Nᵀ + R − Rᵀ) z dt + N dW, y = B z + Λ ε."""
        arguments = [matrix(values, name).copy() for values, name in zip((N, R, B, Lambda), "NRBΛ", strict=True)]
        return object.__new__(MultiOutput)._start("leg", arguments, mean, PLAIN)

    @property
    def latents(self) -> list[Kernel]:
        """The latents' kernels; a LEG model has none."""
        return [Kernel._wrap(kernel, self._units) for kernel in self._native.kernels()]

    @property
    def mixing(self) -> Array:
        """How much of each latent each output sees."""
        return self._native.mixing()

    @property
    def noise_covariance(self) -> Array:
        """The covariance of the noise between the outputs."""
        return self._native.noise_covariance()

    @property
    def mean(self) -> Array:
        """Each output's constant mean."""
        return np.array(self._native.mean())

    @property
    def parameter_names(self) -> list[str]:
        """Such as ``kernel[0].length_scale`` and ``mixing[2,1]``. Summands are counted through all latents."""
        return [name for name, _ in self._native.parameters()]

    @property
    def parameters(self) -> Array:
        """The flat vector of parameters, in the order of their names."""
        return np.array([value for _, value in self._native.parameters()])

    def with_parameters(self, parameters: ArrayLike) -> MultiOutput:
        """A model of the same form with another flat vector of parameters."""
        values = vector(admitted(self._units, "parameters", parameters)[0], "parameters")
        return self._like(self._native.with_parameters(values.tolist()), self._units)

    def log_likelihood(self, t: ArrayLike, Y: ArrayLike, error: ArrayLike | None = None) -> float:
        """The log marginal likelihood. With independent noise its cost is linear in the outputs."""
        return self._native.log_likelihood(table(self._units, t, Y, error))

    def log_likelihood_and_gradient(
        self, t: ArrayLike, Y: ArrayLike, error: ArrayLike | None = None
    ) -> tuple[float, Array]:
        """The log-likelihood, and its derivative for each of :attr:`parameters`."""
        value, gradient = self._native.log_likelihood_and_gradient(table(self._units, t, Y, error))
        return value, np.array(gradient)

    def condition(self, t: ArrayLike, Y: ArrayLike, error: ArrayLike | None = None) -> MultiPosterior:
        """The posterior given the data, of which it keeps a copy."""
        return MultiPosterior(self, table(self._units, t, Y, error))

    def sample(self, t: ArrayLike, draws: int | None = None, *, seed: Seed = None) -> Array:
        """Noise-free prior draws, of shape (draws, times, outputs); without the first if it is left out."""
        time = query(self._units, t).time
        return draw(functools.partial(self._native.sample, time), (len(time), len(self.mean)), draws, seed)

    def fit(
        self,
        t: ArrayLike,
        Y: ArrayLike,
        error: ArrayLike | None = None,
        *,
        hold: Names = (),
        priors: Priors = None,
        progress: Progress = None,
    ) -> MultiOutput:
        """A new model with kernels, mixing, noise and means tuned from these. See :meth:`GaussianProcess.fit`."""
        data = table(self._units, t, Y, error)
        names = self.parameter_names
        held = held_in_a_fit(hold, dict(zip(names, self.parameters, strict=True)))
        native, report = self._native.fit(data, held, named_priors(priors, names), progress)
        model = self._like(native, data.units.fitted())
        model.report = Report._of(report)
        return model

    def __repr__(self) -> str:
        outputs, latents = self.mixing.shape
        return f"MultiOutput({outputs} outputs, {latents} latents: {self.latents or 'LEG'})"

    def __getstate__(self) -> dict[str, Any]:
        numbers = {"parameters": self.parameters.tolist(), "mean_factor": self._native.mean_factor()}
        return {"recipe": self._recipe, "report": self.report, "units": self._units} | numbers

    def __setstate__(self, state: dict[str, Any]) -> None:
        (form, (first, *rest)), values, self.report = state["recipe"], state["parameters"], state["report"]
        if isinstance(values, dict):
            # Pickled when latents were known by their terms alone.
            first = [Kernel(kernel.terms) for kernel in first] if form == "latents" else first
            values = [values.get(name, 0.0) for name, _ in _build(form, (first, *rest)).parameters()]
        self._recipe, self._units = (form, (first, *rest)), state.get("units", PLAIN)
        self._native = _build(*self._recipe).with_parameters(values)
        if state.get("mean_factor") is not None:
            self._native = self._native.with_mean_factor(matrix(state["mean_factor"], "mean_factor"))


class MultiPosterior:
    """The result of :meth:`MultiOutput.condition`."""

    def __init__(self, model: MultiOutput, data: Table) -> None:
        self.model = model
        self._data, self._native = data.copy(), model._native.condition(data)

    @property
    def log_likelihood(self) -> float:
        """The log marginal likelihood of the data."""
        return self._native.log_likelihood()

    def predict(self, t: ArrayLike | None = None) -> tuple[Array, Array]:
        """Means and variances of the noise-free outputs (times × outputs) at ``t`` or the data's times."""
        return self._native.predict(self._data.times(t), latents=False)

    def predict_latents(self, t: ArrayLike | None = None) -> tuple[Array, Array]:
        """Means and variances of the latents (times × latents) at ``t`` or the data's times."""
        return self._native.predict(self._data.times(t), latents=True)

    def sample(self, t: ArrayLike, draws: int | None = None, *, seed: Seed = None) -> Array:
        """Noise-free posterior draws, shaped as by :meth:`MultiOutput.sample`."""
        time = self._data.times(t)
        return draw(functools.partial(self._native.sample, time), (len(time), len(self.model.mean)), draws, seed)

    def __repr__(self) -> str:
        return f"MultiPosterior({self.model!r}, log_likelihood={self.log_likelihood!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return MultiPosterior, (self.model, self._data)
