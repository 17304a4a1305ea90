import os

import numpy as np
import pytest

import hida

# Our Op has no C code, and compiling that of PyTensor's own would take minutes.
os.environ.setdefault("PYTENSOR_FLAGS", "cxx=")


@pytest.fixture
def gp():
    kernel = hida.HidaMatern(2, 1.0, 30.0) + hida.HidaMatern(order=1, variance=0.5, length_scale=40.0, period=7.0)
    return hida.GaussianProcess(kernel, noise_variance=0.02, mean=3.0)


@pytest.fixture
def data(gp):
    rng = np.random.default_rng(1)
    t = rng.uniform(0, 300, 400)
    return t, gp.sample(t, seed=rng) + 0.02**0.5 * rng.normal(size=400)
