"""One list of parameters, which keeps its families and its length."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hida

FAMILIES = [
    hida.Periodic(1.0, 7.0, 1.0),
    hida.Rotation(1.0, 7.0, 2.0, 1.0, 0.5),
    hida.DampedOscillator(1.0, 7.0, 3.0),
    hida.DampedOscillator(1.0, 7.0, 0.5),
    hida.DampedOscillator(1.0, 7.0, 0.2),
    2 * hida.QuasiPeriodic(1, 0.5, 50.0, 7.0, 1.5) + hida.CeleriteComplex(1.0, 0.05, 0.1, 1.0),
]


@pytest.mark.parametrize("kernel", FAMILIES)
def test_a_family_survives_files_refits_and_several_outputs(kernel, data):
    (t, y), gp = (column[:150] for column in data), hida.GaussianProcess(kernel, 0.1, 3.0)
    loaded = hida.GaussianProcess.from_json(gp.to_json())
    assert (loaded.parameter_names, repr(loaded)) == (gp.parameter_names, repr(gp))
    assert eval(repr(loaded), vars(hida)) == gp
    tuned = loaded.fit(t, y, max_evaluations=30)
    assert tuned.parameter_names == gp.parameter_names and tuned == gp.fit(t, y, max_evaluations=30)

    several, count = hida.MultiOutput([kernel], [[1.0]], 0.1, 3.0), len(gp.parameters) - 2
    assert several.parameter_names[:count] == gp.parameter_names[:count]
    gradients = [model.log_likelihood_and_gradient(t, y)[1][:count] for model in (several, gp)]
    assert_allclose(*gradients, rtol=1e-7, atol=1e-7)
    tuned = pickle.loads(pickle.dumps(several.fit(t, y, hold="*.period")))
    assert tuned.parameter_names == several.parameter_names == list(tuned.report.estimates)
    assert "period=7.0" in repr(tuned.latents[0])


def test_a_sine_part_stays_a_parameter_at_zero(data):
    gp = hida.GaussianProcess(hida.HidaMatern(0, 1.0, 5.0, 7.0, sine=0.1), 0.1, 3.0)
    step = np.eye(6)[3]
    at_zero = gp.with_parameters(gp.parameters * (1 - step))
    for model in at_zero, hida.GaussianProcess.from_json(at_zero.to_json()), pickle.loads(pickle.dumps(at_zero)):
        assert model.parameter_names == gp.parameter_names == model.objective(*data).names
    low, high = (gp.with_parameters(at_zero.parameters + h * step).log_likelihood(*data) for h in (-1e-5, 1e-5))
    assert_allclose(at_zero.log_likelihood_and_gradient(*data)[1][3], (high - low) / 2e-5, rtol=1e-7)
    objective = gp.objective(*data)
    assert len(objective(objective.start * (1 - step))[1]) == 6


def test_what_cannot_be_held_is_refused(data):
    tied = hida.GaussianProcess(hida.CeleriteComplex(1.0, 0.05, 0.1, 1.0), 0.1)
    with pytest.raises(hida.HidaError, match="sine can only be held together"):
        tied.fit(*data, hold="*.sine")
    assert_allclose(tied.fit(*data, hold="kernel*").kernel.terms, tied.kernel.terms, rtol=1e-14)
    signed = hida.Kernel([hida.Term(0, 2.0, 5.0), hida.Term(0, -1.0, 2.5)])
    gp = hida.GaussianProcess(signed + hida.DampedOscillator(1.0, 7.5, 3.0), 0.1)
    assert gp.fit(*data, hold="kernel[2].period").report.estimates["kernel[2].period"].value == 7.5
    for name in "kernel[0].variance", "kernel[1].length_scale":
        with pytest.raises(hida.HidaError, match="cannot be set apart"):
            gp.fit(*data, hold=name)
    with pytest.raises(hida.HidaError, match="mean cannot be bounded"):
        gp.fit(*data, bounds={"mean": (0, 1)})
