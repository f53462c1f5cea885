import pytest

from himod_rbnics import native as kernels


@pytest.fixture(autouse=True, params=kernels._runnable() if kernels.library() else [None])
def variant(request, monkeypatch):
    """Each test runs on every build that this processor can run."""
    if request.param is None:
        pytest.skip("the kernels are not built: run `himod compile`")
    monkeypatch.setattr(kernels, "_runnable", lambda: [request.param])
    kernels.library.cache_clear()
    yield
    kernels.library.cache_clear()
