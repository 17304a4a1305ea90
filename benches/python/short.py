"""The sizes that samplers use: calls on short series with errors, and whole fits of many light curves.

Peers get their own parameters, so they pay for no conversion. hida gets the logarithms that its objective takes.
"""

import functools
import operator
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import celerite2
import dask.dataframe
import jax
import numpy as np
import pandas as pd
import tinygp
from celerite2 import jax as celerite2_jax
from scipy.optimize import minimize
from spleaf import cov, term
from workloads import Array, Call, data, in_turns

import hida
import hida.dask

jax.config.update("jax_enable_x64", True)

WALKERS = 32
NOISE_VARIANCE = 0.01
CURVES = 100
OSCILLATOR = hida.DampedOscillator(1.0, 5.0, 2.0)
KERNELS = {
    "oscillator": OSCILLATOR,
    "rotation + oscillator": hida.Rotation(1.0, 5.0, 2.0, 1.0, 0.3) + hida.DampedOscillator(0.5, 9.0, 0.7),
}


class Curve(NamedTuple):
    t: Array
    y: Array
    error: Array


class Entry(NamedTuple):
    """One library's call for a job, and what it is called with."""

    call: Call
    parameters: Array


def oscillators(kernel: hida.Kernel) -> Array:
    """Each term's deviation, undamped period and quality, and then the noise's deviation."""
    rows = []
    for one in kernel.terms:
        assert one.period is not None
        undamped = np.hypot(1 / one.length_scale, 2 * np.pi / one.period)
        rows.append([one.variance**0.5, 2 * np.pi / undamped, 0.5 * undamped * one.length_scale])
    return np.append(rows, NOISE_VARIANCE**0.5)


def walkers(vector: Array) -> Array:
    return np.asarray(vector * (1 + 1e-3 * np.arange(WALKERS)[:, None]))


def with_hida(kernel: hida.Kernel, curve: Curve) -> dict[str, Entry]:
    objective = hida.GaussianProcess(kernel, NOISE_VARIANCE).objective(*curve, hold="mean")
    return {
        "likelihood": Entry(objective.log_likelihood, objective.start),
        "gradient": Entry(objective, objective.start),
        "batch": Entry(objective.log_likelihood, walkers(objective.start)),
    }


def in_a_loop(likelihood: Call, start: Array) -> dict[str, Entry]:
    batch = Entry(lambda vectors: [likelihood(vector) for vector in vectors], walkers(start))
    return {"likelihood": Entry(likelihood, start), "batch": batch}


def with_spleaf(kernel: hida.Kernel, curve: Curve) -> dict[str, Entry]:
    terms = {f"k{index}": term.USHOKernel(1.0, 1.0, 1.0) for index in range(len(kernel.terms))}
    matrix = cov.Cov(curve.t, error=term.Error(curve.error), **terms, noise=term.Jitter(1.0))

    def likelihood(parameters: Array) -> Any:
        matrix.set_param(parameters)
        return matrix.loglike(curve.y)

    start = oscillators(kernel)
    gradient = Entry(lambda parameters: (likelihood(parameters), matrix.loglike_grad()[1]), start)
    return in_a_loop(likelihood, start) | {"gradient": gradient}


def celerite2_likelihood(package: Any, parameters: Any, curve: Curve) -> Any:
    def one(deviation: Any, period: Any, quality: Any) -> Any:
        # Its SHOTerm would also work out the overdamped case under JAX.
        decay, root = np.pi / (period * quality), (4 * quality**2 - 1) ** 0.5
        return package.terms.ComplexTerm(a=deviation**2, b=deviation**2 / root, c=decay, d=decay * root)

    kernel = functools.reduce(operator.add, (one(*row) for row in parameters[:-1].reshape(-1, 3)))
    process = package.GaussianProcess(kernel)
    process.compute(curve.t, diag=curve.error**2 + parameters[-1] ** 2, check_sorted=False)
    return process.log_likelihood(curve.y)


def tinygp_likelihood(parameters: Any, curve: Curve) -> Any:
    def one(deviation: Any, period: Any, quality: Any) -> Any:
        return tinygp.kernels.quasisep.SHO(omega=2 * np.pi / period, quality=quality, sigma=deviation)

    kernel = functools.reduce(operator.add, (one(*row) for row in parameters[:-1].reshape(-1, 3)))
    noise = curve.error**2 + parameters[-1] ** 2
    return tinygp.GaussianProcess(kernel, curve.t, diag=noise, assume_sorted=True).log_probability(curve.y)


def compiled(likelihood: Any, mapped: Any, kernel: hida.Kernel, curve: Curve) -> dict[str, Entry]:
    start, on_device = oscillators(kernel), jax.device_put(curve)

    def entry(function: Any, parameters: Array) -> Entry:
        ready = jax.jit(function)
        return Entry(lambda varied: jax.block_until_ready(ready(varied, on_device)), parameters)

    return {
        "likelihood": entry(likelihood, start),
        "gradient": entry(jax.value_and_grad(likelihood), start),
        "batch": entry(lambda vectors, own: mapped(lambda vector: likelihood(vector, own), vectors), walkers(start)),
    }


def entries(kernel: hida.Kernel, curve: Curve) -> dict[str, dict[str, Entry]]:
    in_numpy = functools.partial(celerite2_likelihood, celerite2, curve=curve)
    in_jax = functools.partial(celerite2_likelihood, celerite2_jax)
    return {
        "hida": with_hida(kernel, curve),
        "S+LEAF": with_spleaf(kernel, curve),
        "celerite2": in_a_loop(in_numpy, oscillators(kernel)),
        "celerite2 in JAX": compiled(in_jax, jax.lax.map, kernel, curve),
        "tinygp": compiled(tinygp_likelihood, lambda function, vectors: jax.vmap(function)(vectors), kernel, curve),
    }


def calls() -> list[str]:
    """A table of microseconds for each parameter vector."""
    lines = [f"| Points | Kernel | Likelihood | With the gradient | {WALKERS} vectors in a call |", "|---" * 5 + "|"]
    for points in 200, 1000:
        curve = Curve(*data(points), np.random.default_rng(2).uniform(0.1, 0.3, points))
        for name, kernel in KERNELS.items():
            libraries = entries(kernel, curve)
            values = [float(jobs["likelihood"].call(jobs["likelihood"].parameters)) for jobs in libraries.values()]
            assert np.allclose(values, values[0], rtol=1e-8), f"the libraries differ: {values}"
            cells = []
            for job, vectors in ("likelihood", 1), ("gradient", 1), ("batch", WALKERS):
                seconds = in_turns({library: jobs[job] for library, jobs in libraries.items() if job in jobs})
                micros = {library: 1e6 * own / vectors for library, own in seconds.items()}
                ours, peer = micros.pop("hida"), min(micros, key=micros.__getitem__)
                cells.append(f"{ours:.1f}; {peer} {micros[peer]:.0f}: **{micros[peer] / ours:.1f}**")
            lines.append(f"| {points:,} | {name} | {' | '.join(cells)} |")
            print(lines[-1], flush=True)
    return lines


def light_curves() -> list[Curve]:
    rng, curves = np.random.default_rng(3), []
    for seed in range(CURVES):
        truth = hida.DampedOscillator(*(np.array([1.0, 5.0, 2.0]) * rng.uniform(0.7, 1.4, 3)))
        t, error = np.sort(rng.uniform(0, 100, 200)), rng.uniform(0.1, 0.3, 200)
        noise = np.hypot(error, 0.2) * rng.normal(size=200)
        curves.append(Curve(t, hida.GaussianProcess(truth, 0.0).sample(t, seed=seed) + noise, error))
    return curves


def fitters(curves: list[Curve]) -> dict[str, Callable[[], Any]]:
    """Each gives the best log-likelihood of every curve, with the oscillator, the noise and the mean free."""
    start = hida.GaussianProcess(OSCILLATOR, NOISE_VARIANCE)
    parts = [pd.DataFrame(curve._asdict() | {"star": star}) for star, curve in enumerate(curves)]
    frame = dask.dataframe.from_pandas(pd.concat(parts).rename(columns={"error": "sigma"}), npartitions=1)

    def by_groups() -> Any:
        fits = hida.dask.fit_groups(start, frame, "star", error="sigma").compute(scheduler="synchronous")
        return fits.sort_values("star").log_likelihood

    def by_method(curve: Curve) -> Any:
        report = start.fit(*curve).report
        return report and report.log_likelihood

    def by_objective(curve: Curve) -> Any:
        objective = start.objective(*curve)
        return -minimize(objective, objective.start, jac=True, method="L-BFGS-B").fun

    def cost(package: Any, numpy: Any, vector: Any, curve: Curve) -> Any:
        return -celerite2_likelihood(package, numpy.exp(vector[:-1]), curve._replace(y=curve.y - vector[-1]))

    with_slopes = jax.jit(jax.value_and_grad(functools.partial(cost, celerite2_jax, jax.numpy)))
    vector = np.append(np.log(oscillators(OSCILLATOR)), 0.0)
    bounds = [(-5, 5), (-3, 6), (np.log(0.51), 8), (-10, 3), (None, None)]

    def by_scipy(function: Any, jac: bool, curve: Curve) -> Any:
        own = jax.device_put(curve) if jac else curve
        return -minimize(function, vector, args=(own,), jac=jac, method="L-BFGS-B", bounds=bounds).fun

    def for_each(fit: Callable[[Curve], Any]) -> Callable[[], Any]:
        return lambda: [fit(curve) for curve in curves]

    return {
        "`gp.fit`": for_each(by_method),
        "`fit_groups`": by_groups,
        "`objective` under SciPy": for_each(by_objective),
        "celerite2 under SciPy, with JAX's gradient": for_each(functools.partial(by_scipy, with_slopes, True)),
        "celerite2 under SciPy, with differences": for_each(
            functools.partial(by_scipy, functools.partial(cost, celerite2, np), False)
        ),
    }


def fits() -> list[str]:
    """A table of light curves fitted a second. The methods take turns, and the first turn compiles."""
    methods = fitters(light_curves())
    found, seconds = {}, dict.fromkeys(methods, np.inf)
    for _ in range(4):
        for name, method in methods.items():
            began = time.perf_counter()
            found[name] = np.array(method(), dtype=float)
            seconds[name] = min(seconds[name], time.perf_counter() - began)
    best = np.max(list(found.values()), axis=0)
    lines = ["| Method | Light curves a second | Within 0.01 of the best optimum |", "|---" * 3 + "|"]
    for name in methods:
        lines.append(f"| {name} | {CURVES / seconds[name]:.0f} | {np.sum(found[name] > best - 0.01)} of {CURVES} |")
        print(lines[-1], flush=True)
    return lines
