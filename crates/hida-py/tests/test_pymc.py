"""The PyMC hook under each of PyTensor's back ends."""

import pickle
import subprocess
import sys

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

import hida
import hida.pymc

GP = hida.GaussianProcess(
    hida.DampedOscillator(1.0, 6.0, 2.0), 0.1, groups={"a": hida.Group(), "b": hida.Group(lag=0.3)}
)
RNG = np.random.default_rng(0)
T, ERROR, LABELS = RNG.uniform(0, 60, 80), RNG.uniform(0.1, 0.3, 80), RNG.choice(["a", "b"], 80)
Y = 2 + GP.sample(T, group=LABELS, seed=RNG) + np.sqrt(0.1 + ERROR**2) * RNG.normal(size=80)


def compiled(mode):
    inputs = [pt.dscalar(), pt.dvector(), pt.dvector(), pt.dvector()]
    value = hida.pymc.log_likelihood(GP, *inputs[1:], parameters={"kernel[0].period": inputs[0]}, group=LABELS)
    return pytensor.function(inputs, [value, *pytensor.grad(value, inputs)], mode=mode)


@pytest.mark.parametrize("mode", ["FAST_COMPILE", "NUMBA", "JAX"])
def test_each_back_end_gives_the_value_and_every_derivative(mode):
    function, expected = compiled(mode), GP.gradients(T, Y, ERROR, group=LABELS)
    slopes = expected.parameters[1], expected.time, expected.value, 2 * ERROR * expected.variance
    found = function(6.0, T, np.repeat(Y, 2)[::2], ERROR)
    assert all(np.allclose(*pair, rtol=1e-12) for pair in zip(found, (expected.log_likelihood, *slopes), strict=True))
    value, *slopes = function(-6.0, T, Y, ERROR)
    assert value == -np.inf and not np.hstack(slopes).any()
    with pytest.raises(Exception, match="one length"):
        np.asarray(function(6.0, T, Y[1:], ERROR)[0])


def test_a_graph_works_in_a_fresh_process_without_jax():
    period = pt.dscalar()
    value = hida.pymc.log_likelihood(GP, T, Y, parameters={"kernel[0].period": period}, group=LABELS)
    script = "import pickle, sys; x, y = pickle.load(sys.stdin.buffer); print(y.eval({x: 6.0}, mode='FAST_COMPILE'))"
    script += "; assert 'jax' not in sys.modules"
    ran = subprocess.run([sys.executable, "-c", script], input=pickle.dumps((period, value)), capture_output=True)
    assert ran.returncode == 0 and float(ran.stdout) == GP.log_likelihood(T, Y, group=LABELS), ran.stderr


def test_bad_data_raise_when_the_model_is_built():
    with pytest.raises(hida.HidaError, match="time at index 0"):
        hida.pymc.log_likelihood(GP, T * np.inf, Y - pt.dscalar(), group=LABELS)
    with pytest.raises(hida.HidaError, match='no group "c"'):
        hida.pymc.log_likelihood(GP, pt.dvector(), pt.dvector(), group=["a", "c"])
    with pytest.warns(UserWarning, match="mean is float32"):
        hida.pymc.log_likelihood(GP, T, Y, group=LABELS, mean=pt.fscalar())
    with pm.Model(), pytest.raises(hida.HidaError, match="impute"):
        hida.pymc.marginal("y", GP, T, group=LABELS, observed=np.where(T > 50, np.nan, Y))


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("sampler", ["pymc", "nutpie"])
def test_samplers_agree_with_the_native_one(sampler):
    with pm.Model():
        parameters, mean = {"kernel[0].period": pm.LogNormal("period", 2.0, 0.3)}, pm.Normal("mean", 0.0, 3.0)
        hida.pymc.marginal("y", GP, T, ERROR, parameters=parameters, mean=mean, group=LABELS, observed=Y)
        options = {"draws": 800, "tune": 300, "chains": 2, "cores": 2, "random_seed": 1, "progressbar": False}
        trace = pm.sample(nuts_sampler=sampler, compute_convergence_checks=False, **options)
        if sampler == "pymc":
            prior = pm.sample_prior_predictive(600, random_seed=1)
            spread = (prior.prior_predictive["y"] - prior.prior["mean"]).var(["chain", "draw"])
            assert np.allclose(spread, 1.1 + ERROR**2, rtol=0.25)

    priors = {"kernel[0].period": hida.priors.LogNormal(2.0, 0.3), "mean": hida.priors.Normal(0.0, 3.0)}
    hold = ["*variance", "*quality", "lag[b]"]
    native = GP.sample_parameters(T, Y, ERROR, group=LABELS, priors=priors, hold=hold).parameters
    for name, other in zip(["period", "mean"], native.values(), strict=True):
        own = trace.posterior[name].values
        assert abs(own.mean() - other.mean()) < 0.15 * other.std() and abs(own.std() / other.std() - 1) < 0.15
