"""Settings that every test shares."""

import os

import hypothesis
import pytest

# In the environment, so that the demos that tests start need no display either.
os.environ["MPLBACKEND"] = "Agg"

# They start first, so that no worker is left alone with one of them at the end.
LONG_MODULES = [
    "tests/test_demos.py",
    "tests/cases/test_studies.py",
    "tests/test_parallel.py",
    "tests/cli/test_flow.py",
    "tests/reduction/test_dynamics.py",
    "tests/reduction/test_interpolation.py",
    "tests/test_docs.py",
]

hypothesis.settings.register_profile("seeded", derandomize=True, database=None, deadline=None)
hypothesis.settings.load_profile("seeded")


def pytest_addoption(parser, pluginmanager):
    """Without xdist, accept and ignore the options that pyproject.toml has for it."""
    if not pluginmanager.has_plugin("xdist"):
        parser.addoption("--numprocesses")
        parser.addoption("--dist")
        parser.addoption("--no-loadscope-reorder", action="store_true")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """The workers fill the cores, so each inherits a limit of one BLAS thread."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"


def pytest_collection_modifyitems(items):
    ranks = {module: rank for rank, module in enumerate(LONG_MODULES)}
    items.sort(key=lambda item: ranks.get(item.nodeid.partition("::")[0], len(ranks)))


def fail_if_skipped_in_ci(report):
    """CI has every dependency, so a skip there hides a broken installation."""
    if os.environ.get("CI") == "true" and report.skipped and not hasattr(report, "wasxfail"):
        path, line, reason = report.longrepr
        report.outcome = "failed"
        report.longrepr = f"{path}:{line}: a skip is a failure in CI. {reason}"
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    return fail_if_skipped_in_ci((yield))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report():
    return fail_if_skipped_in_ci((yield))
