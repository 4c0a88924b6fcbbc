import functools

import numpy as np
import pytest

from hard_inputs.methods import GROUPED, METHODS


def sample(rng):
    x = rng.integers(0, 640, 120) / 64  # No shift in these tests rounds them.
    return x, np.round((np.sin(x) + rng.normal(0, 0.3, 120)) * 1024) / 1024


@functools.cache
def plain_fit(name):
    return METHODS[name].fit(*sample(np.random.default_rng(1990)))


@pytest.fixture(params=METHODS)
def name(request):
    return request.param


@pytest.fixture
def method(name):
    return METHODS[name]


@pytest.fixture(params=GROUPED)
def fit_model(request):
    return GROUPED[request.param]


@pytest.fixture
def xy(rng):
    return sample(rng)


@pytest.fixture
def data(method, xy):
    return method.data(*xy)


@pytest.fixture
def plain(name):
    """The fit to `data`."""
    return plain_fit(name)
