import pytest

from himod_rbnics import kernels


@pytest.fixture(autouse=True, params=kernels._VARIANTS)
def variant(request, monkeypatch):
    """Each test runs on every build that this processor can run."""
    if kernels.library() is None:
        pytest.skip("the kernels are not built: run `himod compile`")
    if request.param not in kernels._runnable():
        pytest.skip(f"this processor has no {request.param}")
    monkeypatch.setattr(kernels, "_runnable", lambda: [request.param])
    kernels.library.cache_clear()
    yield
    kernels.library.cache_clear()
