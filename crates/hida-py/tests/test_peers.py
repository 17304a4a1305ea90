"""The equivalences of docs/migrating.md, against celerite2 and tinygp."""

import celerite2
import jax
import numpy as np
import pytest
import tinygp
from celerite2 import terms
from numpy import pi, sqrt
from numpy.testing import assert_allclose
from tinygp.kernels import quasisep

import hida

jax.config.update("jax_enable_x64", True)

T = np.sort(np.random.default_rng(1).uniform(0, 30, 60))
Y, ERROR, AT = np.sin(T), np.linspace(0.1, 0.3, 60), np.array([3.3, 31.0])

CELERITE2 = [
    (terms.RealTerm(a=1.5, c=0.3), hida.CeleriteReal(1.5, 0.3)),
    (terms.ComplexTerm(a=1.5, b=0.1, c=0.3, d=2.0), hida.CeleriteComplex(1.5, 0.1, 0.3, 2.0)),
    (terms.SHOTerm(sigma=1.2, rho=4.0, Q=3.0), hida.DampedOscillator(1.2**2, 4.0, 3.0)),
    (terms.SHOTerm(sigma=1.2, rho=4.0, tau=5.0), hida.DampedOscillator(1.2**2, 4.0, pi * 5.0 / 4.0)),
    (terms.SHOTerm(S0=2.0, w0=1.5, Q=0.3), hida.DampedOscillator(2.0 * 1.5 * 0.3, 2 * pi / 1.5, 0.3)),
    (terms.Matern32Term(sigma=1.2, rho=4.0, eps=1e-5), hida.HidaMatern(1, 1.2**2, 4.0)),
    (terms.RotationTerm(sigma=1.2, period=4.0, Q0=2.0, dQ=1.0, f=0.3), hida.Rotation(1.2**2, 4.0, 2.0, 1.0, 0.3)),
    (
        terms.RealTerm(a=1.5, c=0.3) * terms.SHOTerm(sigma=1.0, rho=4.0, Q=3.0) + terms.RealTerm(a=0.2, c=2.0),
        hida.CeleriteReal(1.5, 0.3) * hida.DampedOscillator(1.0, 4.0, 3.0) + hida.CeleriteReal(0.2, 2.0),
    ),
]

TINYGP = [
    (quasisep.Exp(4.0, 1.2), hida.HidaMatern(0, 1.2**2, 4.0)),
    (quasisep.Matern32(4.0, 1.2), hida.HidaMatern(1, 1.2**2, 4.0)),
    (quasisep.Matern52(4.0, 1.2), hida.HidaMatern(2, 1.2**2, 4.0)),
    (quasisep.Matern52(4.0, 1.2) * quasisep.Cosine(3.0), hida.HidaMatern(2, 1.2**2, 4.0, period=3.0)),
    (quasisep.Cosine(3.0, 1.2), hida.HidaMatern(0, 1.2**2, 1e30, period=3.0)),
    (quasisep.SHO(1.5, 3.0, 1.2), hida.DampedOscillator(1.2**2, 2 * pi / 1.5, 3.0)),
    (quasisep.Celerite(1.5, 0.1, 0.3, 2.0), hida.CeleriteComplex(1.5, 0.1, 0.3, 2.0)),
    (quasisep.CARMA(np.array([1.0, 1.2]), np.array([1.0, 3.0])), hida.kernel_from_carma([1.0, 1.2], [1.0, 3.0])),
]


@pytest.mark.parametrize(("theirs", "ours"), CELERITE2)
def test_celerite2(theirs, ours):
    peer = celerite2.GaussianProcess(theirs, t=T, yerr=ERROR, mean=0.2)
    posterior = hida.GaussianProcess(ours, mean=0.2).condition(T, Y, ERROR)
    assert_allclose(posterior.log_likelihood, peer.log_likelihood(Y), atol=1e-7)
    assert_allclose(posterior.predict(AT), peer.predict(Y, t=AT, return_var=True), atol=1e-8)
    assert_allclose(ours.psd(AT), sqrt(2 * pi) * theirs.get_psd(AT), rtol=1e-6)


@pytest.mark.parametrize(("theirs", "ours"), TINYGP)
def test_tinygp(theirs, ours):
    peer = tinygp.GaussianProcess(theirs, T, diag=0.01 + ERROR**2, mean=0.2)
    found = hida.GaussianProcess(ours, 0.01, 0.2).log_likelihood(T, Y, ERROR)
    assert_allclose(found, peer.log_probability(Y), rtol=1e-7)


def test_the_periodic_series_meets_its_tolerance():
    theirs = tinygp.kernels.ExpSineSquared(3.0, gamma=1.5)(T, T)
    assert_allclose(hida.Periodic(1.0, 3.0, sqrt(2 / 1.5))(T[:, None] - T), theirs, rtol=0, atol=1e-8)
