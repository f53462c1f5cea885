import pytest

from himod_rbnics.kernels import library


@pytest.fixture(autouse=True, scope="session")
def built():
    if library() is None:
        pytest.skip("the kernels are not built: run `himod compile`")
