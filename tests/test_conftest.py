"""Skipped tests fail in CI, and only there."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

SKIPS_IN_A_TEST = "def test_it(): pytest.importorskip('absent_package')"
SKIPS_ON_IMPORT = "pytest.importorskip('absent_package')"
FAILS_AS_EXPECTED = "@pytest.mark.xfail\ndef test_it(): assert False"


@pytest.mark.parametrize(
    ("source", "ci", "summary"),
    [
        (SKIPS_IN_A_TEST, "", "1 skipped"),
        (SKIPS_IN_A_TEST, "true", "1 failed"),
        (SKIPS_ON_IMPORT, "true", "1 error"),
        (FAILS_AS_EXPECTED, "true", "1 xfailed"),
    ],
)
def test_a_skip_is_a_failure_in_ci_alone(tmp_path, source, ci, summary):
    shutil.copy(Path(__file__).with_name("conftest.py"), tmp_path)
    (tmp_path / "test_sample.py").write_text(f"import pytest\n{source}\n")
    result = subprocess.run(
        [sys.executable, "-m", "pytest", "-q"],
        cwd=tmp_path,
        env=os.environ | {"CI": ci},
        capture_output=True,
        text=True,
    )
    assert summary in result.stdout
