"""Samples one model in NumPyro with hida, celerite2 and tinygp, and with hida's own NUTS, on one core.

The model is a damped oscillator and white noise around a sinusoid of unknown amplitudes and frequency, at 1,000
irregular times. Compilation is left out and warm-up is counted. It writes target/bench/samplers.md.
"""

import os
import time
from collections.abc import Callable
from typing import Any, NamedTuple

os.environ |= {"RAYON_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "JAX_ENABLE_X64": "1"}
# JAX has no setting that holds it to one thread.
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

import arviz
import celerite2.jax
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import tinygp
from numpy.typing import NDArray
from numpyro import distributions
from results import save

import hida
import hida.jax

Array = NDArray[np.float64]
#: By name, of shape (chains, draws).
Draws = dict[str, Array]

ROWS, CHAINS, WARMUP, DRAWS, ROUNDS = 1000, 4, 500, 1000, 3
#: A sampler that takes longer runs only once.
MOST_SECONDS = 45
FREQUENCY = 2 * np.pi / 23.0
TRUTH = {"variance": 1.0, "period": 5.0, "quality": 3.0, "noise": 0.05, "cosine": 0.8, "sine": -0.5}
#: The mean and the deviation of the logarithm of each positive parameter.
PRIORS = {"variance": (0.0, 1.0), "period": (1.5, 0.5), "quality": (1.0, 0.5), "noise": (-3.0, 1.0)}
NAMES = {
    "variance": "kernel[0].variance",
    "period": "kernel[0].period",
    "quality": "kernel[0].quality",
    "noise": "noise_variance",
    "cosine": "coefficient[0]",
    "sine": "coefficient[1]",
}

GP = hida.GaussianProcess(hida.DampedOscillator(TRUTH["variance"], TRUTH["period"], TRUTH["quality"]), TRUTH["noise"])
RNG = np.random.default_rng(1)
T = np.sort(RNG.uniform(-200, 200, ROWS))
WAVES = np.column_stack([np.cos(FREQUENCY * T), np.sin(FREQUENCY * T)])
Y = GP.sample(T, seed=RNG) + WAVES @ [TRUTH["cosine"], TRUTH["sine"]] + TRUTH["noise"] ** 0.5 * RNG.normal(size=ROWS)


def with_hida(own: dict[str, Any], mean: Any) -> Any:
    parameters = {NAMES[name]: value for name, value in own.items()}
    return hida.jax.log_likelihood(GP, T, Y, parameters=parameters, mean=mean)


def with_celerite2(own: dict[str, Any], mean: Any) -> Any:
    # The general SHOTerm carries both the underdamped and the overdamped form, at twice the size.
    term = celerite2.jax.terms.UnderdampedSHOTerm(sigma=own["variance"] ** 0.5, rho=own["period"], Q=own["quality"])
    process = celerite2.jax.GaussianProcess(term)
    process.compute(T, diag=own["noise"], check_sorted=False)
    return process.log_likelihood(Y - mean)


def with_tinygp(own: dict[str, Any], mean: Any) -> Any:
    kernel = tinygp.kernels.quasisep.SHO(2 * jnp.pi / own["period"], own["quality"], own["variance"] ** 0.5)
    return tinygp.GaussianProcess(kernel, T, diag=own["noise"], assume_sorted=True).log_probability(Y - mean)


class Run(NamedTuple):
    draws: Draws
    seconds: float
    #: Per gradient, with the sampler's own work.
    microseconds: float

    def effective(self) -> float:
        """That of the worst parameter."""
        return min(float(arviz.ess(values)) for values in self.draws.values())


def in_numpyro(log_likelihood: Callable[[dict[str, Any], Any], Any], knows_frequency: bool) -> Callable[[int], Run]:
    def model() -> None:
        own = {name: numpyro.sample(name, distributions.LogNormal(*prior)) for name, prior in PRIORS.items()}
        cosine, sine = (numpyro.sample(name, distributions.Normal(0.0, 2.0)) for name in ("cosine", "sine"))
        # In units of its prior, since NumPyro adapts badly to a parameter that is known so much better than the rest.
        frequency = FREQUENCY + (0.0 if knows_frequency else 2e-3 * numpyro.sample("shift", distributions.Normal()))
        numpyro.factor("y", log_likelihood(own, cosine * jnp.cos(frequency * T) + sine * jnp.sin(frequency * T)))

    start = numpyro.infer.init_to_value(values=TRUTH | {"shift": 0.0})
    kernel = numpyro.infer.NUTS(model, init_strategy=start, dense_mass=True)
    first = kernel.init(jax.random.key(0), WARMUP, None, (), {})

    # MCMC.run would compile anew in each call.
    @jax.jit  # type: ignore[untyped-decorator]
    def chain(key: Any) -> Any:
        def step(state: Any, _: None) -> Any:
            state = kernel.sample(state, (), {})
            return state, (state.z, state.num_steps)

        return jax.lax.scan(step, first._replace(rng_key=key), length=WARMUP + DRAWS)[1]

    compiled = chain.lower(jax.random.key(0)).compile()

    def run(seed: int) -> Run:
        keys = list(jax.random.split(jax.random.key(seed), CHAINS))
        started = time.perf_counter()
        chains = [jax.block_until_ready(compiled(key)) for key in keys]
        seconds = time.perf_counter() - started
        free = {name: np.array([points[name][WARMUP:] for points, _ in chains]) for name in chains[0][0]}
        draws = {name: np.exp(values) if name in PRIORS else values for name, values in free.items()}
        return Run(draws, seconds, 1e6 * seconds / sum(int(steps.sum()) for _, steps in chains))

    return run


def native(seed: int) -> Run:
    start = hida.GaussianProcess(GP.kernel, GP.noise_variance, coefficients=[TRUTH["cosine"], TRUTH["sine"]])
    priors: dict[str, hida.priors.Prior] = {NAMES[name]: hida.priors.LogNormal(*own) for name, own in PRIORS.items()}
    priors["coefficient[*]"] = hida.priors.Normal(0.0, 2.0)
    sizes: dict[str, Any] = {"draws": DRAWS, "chains": CHAINS, "warmup": WARMUP}
    started = time.perf_counter()
    found = start.sample_parameters(
        T, Y, regressors=WAVES, priors=priors, hold="mean", seed=seed, progress=False, **sizes
    )
    seconds = time.perf_counter() - started
    return Run({own: found.parameters[name] for own, name in NAMES.items()}, seconds, 1e6 * seconds / found.evaluations)


def disagreement(runs: list[Run], reference: list[Run]) -> float:
    """The greatest difference of a posterior mean or deviation, in posterior deviations."""

    def of(name: str) -> float:
        own, other = (np.array([run.draws[name] for run in some]) for some in (runs, reference))
        return float(max(abs(own.mean() - other.mean()), abs(own.std() - other.std())) / other.std())

    return max(map(of, runs[0].draws))


def table(knows_frequency: bool) -> list[str]:
    libraries = {"celerite2": with_celerite2, "tinygp": with_tinygp, "hida.jax": with_hida}
    samplers = {f"NumPyro, {name}": in_numpyro(own, knows_frequency) for name, own in libraries.items()}
    if knows_frequency:
        samplers["sample_parameters"] = native
    # In turns, so that a busy spell of the machine hits them all.
    runs: dict[str, list[Run]] = {name: [] for name in samplers}
    for seed in range(ROUNDS):
        for name, own in runs.items():
            if not own or own[0].seconds < MOST_SECONDS:
                own.append(samplers[name](seed))
    rates = {name: float(np.median([run.effective() / run.seconds for run in own])) for name, own in runs.items()}
    best_peer = max(rate for name, rate in rates.items() if "celerite2" in name or "tinygp" in name)
    lines = []
    for name, own in runs.items():
        apart = disagreement(own, runs["NumPyro, celerite2"])
        if apart > 0.1:
            raise SystemExit(f"{name} gives another posterior than celerite2, by {apart:.2f} deviations")
        gradient = np.median([run.microseconds for run in own])
        cells = f"{gradient:.0f} | {rates[name]:.0f} | {rates[name] / best_peer:.1f} | {apart:.3f}"
        lines.append(f"| {'known' if knows_frequency else 'sampled'} | {name} | {cells} |")
        print(lines[-1], flush=True)
    return lines


def main() -> None:
    head = "| Frequency | Sampler | µs a gradient | Effective draws a second | Over the better peer | Disagreement |"
    save("samplers.md", [head, "|---" * 6 + "|", *table(knows_frequency=False), *table(knows_frequency=True)])


if __name__ == "__main__":
    main()
