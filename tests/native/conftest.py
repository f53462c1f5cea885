import pytest

from himod_rbnics import native
from himod_rbnics.native import loader

VARIANTS = loader.runnable_variants() if native.is_available() else [None]


@pytest.fixture(autouse=True, params=VARIANTS, ids=lambda variant: getattr(variant, "name", None))
def variant(request, monkeypatch):
    """Each test runs on every build that this processor can run."""
    if request.param is None:
        pytest.skip("the kernels are not built: run `himod compile`")
    monkeypatch.setattr(loader, "runnable_variants", lambda: [request.param])
    loader.find_library.cache_clear()
    yield request.param
    loader.find_library.cache_clear()
