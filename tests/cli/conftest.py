import warnings

import pytest

import himod_rbnics as hm


@pytest.fixture(autouse=True)
def shown_warnings():
    """As outside the tests, the command prints the package's warnings and goes on."""
    with warnings.catch_warnings(action="default", category=hm.HiModWarning):
        yield
