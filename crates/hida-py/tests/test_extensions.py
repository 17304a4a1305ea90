"""Approximation, SDEs, several outputs and fields."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm, solve_continuous_lyapunov, solve_triangular
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal

import hida


def test_every_kind_of_target_is_approximated():
    lags = np.linspace(0, 10, 401)
    for target, options in [
        (hida.targets.squared_exponential(1.0, 1.0), {}),
        (lambda tau: math.exp(-tau * tau / 2), {}),
        ((lags, np.exp(-(lags**2) / 2)), {}),
        (lambda omega: math.sqrt(2 * math.pi) * math.exp(-omega * omega / 2), {"max_frequency": 12}),
    ]:
        found = hida.approximate(target, max_lag=10, terms=4, order=2, **options)
        assert_allclose(found.error, 1.33e-3, rtol=0.01)
        assert_allclose(found.kernel(lags), np.exp(-(lags**2) / 2), atol=2e-3)
    with pytest.raises(ZeroDivisionError):
        hida.approximate(lambda tau: 1 / tau, max_lag=1)


def test_sde_kernels_match_the_matrix_exponential():
    F, L, h = np.array([[-1.0, 1, 0], [0, -1, 2], [0, -2, -0.3]]), np.array([0.0, 0.5, 1]), np.array([1.0, 0, 0.2])
    kernel = hida.kernel_from_sde(F, L, h)
    for drift, noise, reading in [(F, L[:, None], h), kernel.sde()]:
        cross = solve_continuous_lyapunov(drift, -noise @ noise.T) @ reading
        assert_allclose(kernel([0, 0.7, 3]), [reading @ expm(drift * lag) @ cross for lag in (0, 0.7, 3)], atol=1e-9)
    with pytest.raises(hida.HidaError, match="eigenvalue 0.5"):
        hida.kernel_from_sde([[0.5]], [1], [1])


def test_several_outputs_match_dense_algebra():
    rng, latents = np.random.default_rng(1), [hida.HidaMatern(1, 1.0, 3.0), hida.HidaMatern(0, 2.0, 9.0, 4.0)]
    t, mixing, noise = rng.uniform(0, 40, 80), rng.normal(size=(3, 2)), np.array([0.1, 0.2, 0.05])
    model = hida.MultiOutput(latents, mixing, noise)
    Y = model.sample(t, seed=1) + np.sqrt(noise) * rng.normal(size=(80, 3))
    Y[rng.random(Y.shape) < 0.3] = np.nan
    prior = sum(np.kron(kernel(t[:, None] - t), np.outer(w, w)) for kernel, w in zip(latents, mixing.T, strict=True))
    seen = ~np.isnan(Y.ravel())
    covariance = (prior + np.diag(np.tile(noise, 80)))[seen][:, seen]
    for same in model, hida.MultiOutput(latents, np.asfortranarray(mixing), np.diag(noise)):
        assert_allclose(
            same.log_likelihood(t, np.asfortranarray(Y)), multivariate_normal(cov=covariance).logpdf(Y.ravel()[seen])
        )
    posterior = model.condition(t, Y)
    assert_allclose(posterior.predict()[0].ravel(), prior[:, seen] @ np.linalg.solve(covariance, Y.ravel()[seen]))
    assert_allclose(posterior.predict_latents()[0] @ mixing.T, posterior.predict()[0])
    tuned = model.fit(t, Y, hold="mean*")
    free = [
        name not in ("kernel[0].variance", "kernel[1].variance") and "mean" not in name
        for name in model.parameter_names
    ]

    def dense_cost(x):
        values = model.parameters
        values[free] *= x
        kernels = hida.HidaMatern(1, *values[:2]), hida.HidaMatern(0, *values[2:5])
        columns = values[5:11].reshape(3, 2).T
        whole = sum(np.kron(k(t[:, None] - t), np.outer(w, w)) for k, w in zip(kernels, columns, strict=True))
        factor = np.linalg.cholesky((whole + np.diag(np.tile(values[11:14], 80)))[seen][:, seen])
        white = solve_triangular(factor, Y.ravel()[seen], lower=True)
        return white @ white / 2 + np.log(np.sqrt(2 * np.pi) * np.diag(factor)).sum()

    best = minimize(dense_cost, np.ones(sum(free)), method="SLSQP", bounds=[(0.05, 20)] * sum(free), tol=1e-9)
    assert_allclose(tuned.log_likelihood(t, Y), -best.fun, atol=1e-3)
    assert_allclose(tuned.parameters[free], best.x * model.parameters[free], rtol=0.02)
    assert not tuned.mean.any()
    with pytest.raises(hida.HidaError, match="a row for each"):
        model.log_likelihood(t, Y.T)


def test_leg_with_one_state_is_an_exponential_kernel():
    t, y = [0.0, 1.0, 2.5], [0.3, -0.2, 1.0]
    expected = hida.GaussianProcess(hida.HidaMatern(0, 4.0, 2.0), 0.25).log_likelihood(t, y)
    assert_allclose(hida.MultiOutput.leg([[1.0]], [[0.0]], [[2.0]], [[0.5]]).log_likelihood(t, y), expected)


def test_fields_and_space_time_match_dense_algebra():
    rng, matern = np.random.default_rng(1), hida.HidaMatern(1, 1.0, 1.0)
    X, new = rng.uniform(-3, 3, (200, 2)), rng.uniform(-3, 3, (20, 2))
    covariance = matern(cdist(X, X)) + 0.01 * np.eye(200)
    y, cross = np.linalg.cholesky(covariance) @ rng.normal(size=200), matern(cdist(new, X))
    field = hida.Field(order=1, variance=1.0, length_scale=1.0, noise_variance=0.01)
    expected = cross @ np.linalg.solve(covariance, y), 1 - np.sum(cross @ np.linalg.inv(covariance) * cross, 1)
    assert_allclose(field.condition(X, y).predict(new), expected, atol=2e-3)
    assert_allclose(hida.Field(1, 9.0, 9.0, 1.0, neighbours=20).fit(X, y).length_scale, 1.0, rtol=0.4)

    t, Y = np.arange(10.0), rng.normal(size=(10, 4))
    whole = np.kron(matern(t[:, None] - t), matern(cdist(X[:4], X[:4]))) + 0.1 * np.eye(40)
    posterior = hida.SpaceTime(hida.GaussianProcess(matern, 0.1), X[:4], field).condition(t, Y)
    assert_allclose(posterior.log_likelihood, multivariate_normal(cov=whole).logpdf(Y.ravel()))
    cross = np.kron(matern(np.array([[1.5], [12.0]]) - t), matern(cdist(new, X[:4])))
    weights = cross @ np.linalg.inv(whole)
    expected = np.reshape([weights @ Y.ravel(), 1 - np.sum(weights * cross, 1)], (2, 2, 20))
    assert_allclose(posterior.predict([1.5, 12.0], new), expected, atol=1e-10)
