"""The JAX hook, against JAX's own derivatives of dense algebra."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import hida
import hida.jax

jax.config.update("jax_enable_x64", True)

GROUPS = {"a": hida.Group(), "b": hida.Group(offset=1.0, lag=0.4)}
GP = hida.GaussianProcess(hida.HidaMatern(1, 1.3, 4.0), 0.1, 0.2, coefficients=[0.5], groups=GROUPS)
RNG = np.random.default_rng(0)
T, Y, ERROR, X = RNG.uniform(0, 40, 60), RNG.normal(size=60), RNG.uniform(0.1, 0.3, 60), RNG.normal(size=(60, 1))
LABELS = RNG.choice(["a", "b"], 60)
POINT = np.array([3.0, -0.7, 0.9]), T, Y, ERROR, np.sin(T)


def hooked(x, t, y, error, mean):
    parameters = {"kernel[0].length_scale": x[0], "lag[b]": x[1], "coefficient[0]": x[2]}
    return hida.jax.log_likelihood(GP, t, y, error, parameters=parameters, mean=mean, regressors=X, group=LABELS)


def dense(x, t, y, error, mean):
    time = t - x[1] * (LABELS == "b")
    lag = jnp.sqrt(3) * jnp.abs(time[:, None] - time) / x[0]
    covariance = 1.3 * (1 + lag) * jnp.exp(-lag) + jnp.diag(0.1 + error**2)
    return jax.scipy.stats.multivariate_normal.logpdf(y, 0.2 + mean + (LABELS == "b") + x[2] * X[:, 0], covariance)


@pytest.fixture(params=["handler", "callback"])
def route(request, monkeypatch):
    assert hida.jax._call._has_handler()
    monkeypatch.setattr(hida.jax._call, "_has_handler", lambda: request.param == "handler")
    jax.clear_caches()
    return request.param


def test_values_and_derivatives_under_every_transformation(route):
    everything = tuple(range(5))
    value, slopes = jax.jit(jax.value_and_grad(dense, everything))(*POINT)
    assert np.isclose(hooked(*POINT), value, rtol=1e-12)
    for found, expected in zip(jax.jit(jax.grad(hooked, everything))(*POINT), slopes, strict=True):
        assert np.allclose(found, expected, atol=1e-9)
    assert np.allclose(jax.jit(jax.jacfwd(lambda x: hooked(x, *POINT[1:])))(POINT[0]), slopes[0], atol=1e-9)
    points, values = np.array([POINT[0], [5.0, 1.0, 0.0]]), np.array([Y, -Y])
    found, expected = (
        jax.jit(jax.vmap(jax.value_and_grad(own), (0, None, 0, None, None)))(points, T, values, ERROR, 0.5)
        for own in (hooked, dense)
    )
    assert np.allclose(found[0], expected[0]) and np.allclose(found[1], expected[1])
    assert ("hida_log_likelihood" in jax.jit(hooked).lower(*POINT).as_text()) == (route == "handler")


def test_an_invalid_point_is_minus_infinity_with_a_zero_gradient(route):
    gradient = jax.jit(jax.value_and_grad(hooked, tuple(range(5))))
    x, t, y, error, mean = POINT
    one_nan = np.where(np.arange(60) == 3, np.nan, 0.0)
    for point in [
        (-x, t, y, error, mean),
        (x * np.inf, t, y, error, mean),
        (x, t + one_nan, y, error, mean),
        (x, t, y * np.nan, error, mean),
        (x, t, y, -error, mean),
        (x, t, y, error, mean + one_nan),
    ]:
        value, slopes = gradient(*point)
        assert value == -np.inf and not np.any(np.concatenate(slopes))
    value, slopes = gradient(x, t, y + one_nan, error + one_nan, mean)
    expected = GP.with_parameters([1.3, 3.0, 0.9, 1.0, -0.7, 0.1, 0.2])
    assert value == pytest.approx(expected.log_likelihood(t, y + one_nan - mean, error, regressors=X, group=LABELS))
    assert np.isfinite(np.concatenate(slopes)).all() and slopes[2][3] == slopes[3][3] == 0


def test_bad_data_raise_while_tracing():
    gp = hida.GaussianProcess(hida.HidaMatern(1, 1.0, 4.0), 0.1)

    def traced(t=T, error=ERROR, name="mean", **further):
        return jax.jit(lambda x: hida.jax.log_likelihood(gp, t, Y - x, error, parameters={name: x}, **further))(1.0)

    for message, change in {
        "time at index 0": {"t": T * np.nan},
        "error at index": {"error": -ERROR},
        "one length": {"t": T[1:]},
        "no parameter 'period'": {"name": "period"},
        'no group "': {"group": LABELS},
        "regressor": {"regressors": X},
    }.items():
        with pytest.raises(hida.HidaError, match=message):
            traced(**change)
    with pytest.raises(NotImplementedError, match="first derivatives only"):
        jax.hessian(lambda x: hida.jax.log_likelihood(gp, T, Y, parameters={"mean": x}))(1.0)
    with pytest.warns(UserWarning, match="t is float32"):
        traced(t=T.astype(np.float32))
    with jax.enable_x64(False), pytest.raises(hida.HidaError, match="float32.*jax_enable_x64"):
        traced()


def test_dates_and_long_series():
    gp = hida.GaussianProcess(hida.HidaMatern(1, 1.0, 0.01), 0.1, trend=(0.1, 19000.0))
    dates = np.datetime64("2024-01-01") + np.arange(200_000) * np.timedelta64(7, "s")
    y = 70 + np.sin(np.arange(200_000) / 50)
    found = jax.jit(jax.grad(lambda x: hida.jax.log_likelihood(gp, dates, y, parameters={"noise_variance": x})))(0.1)
    assert found == gp.log_likelihood_and_gradient(dates, y)[1][2]


def test_numpyro_samples_what_the_native_sampler_does():
    import numpyro
    import numpyro.distributions as dist

    gp = hida.GaussianProcess(hida.HidaMatern(1, 1.0, 4.0), 0.1)
    y = gp.sample(T, seed=1) + 0.3 * Y

    def model(y=None):
        parameters = {"kernel[0].length_scale": numpyro.sample("length", dist.LogNormal(1.0, 0.5))}
        mean = numpyro.sample("mean", dist.Normal(3.0, 1.0))
        numpyro.sample("y", hida.jax.numpyro_dist(gp, T, ERROR, parameters=parameters, mean=mean), obs=y)

    sampler = numpyro.infer.MCMC(numpyro.infer.NUTS(model), num_warmup=300, num_samples=3000, progress_bar=False)
    sampler.run(jax.random.key(0), y)
    priors = {"kernel[0].length_scale": hida.priors.LogNormal(1.0, 0.5), "mean": hida.priors.Normal(3.0, 1.0)}
    native = gp.sample_parameters(T, y, ERROR, priors=priors, hold="*variance").parameters
    for own, other in zip(sampler.get_samples().values(), native.values(), strict=True):
        assert abs(own.mean() - other.mean()) < 0.12 * other.std() and abs(own.std() / other.std() - 1) < 0.1

    prior = numpyro.infer.Predictive(model, num_samples=1500)(jax.random.key(1))
    assert np.allclose(np.var(prior["y"] - prior["mean"][:, None], axis=0), 1.1 + ERROR**2, rtol=0.2)
    marginal = hida.jax.numpyro_dist(gp, T)
    values = marginal.sample(jax.random.key(2), (2, 1))
    assert jax.jit(lambda own: own.log_prob(values))(marginal)[1, 0] == pytest.approx(
        gp.log_likelihood(T, values[1, 0])
    )


def test_the_package_imports_no_framework_by_itself():
    check = "import sys, hida; assert not {'jax', 'pytensor', 'numba', 'arviz'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", check], check=True)
