"""The built wheel, used from outside the checkout."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

SCRIPT = """
import metasimplex as ms
from metasimplex.methods.simplex.descent import _advance

result = ms.minimize(lambda x: abs(x[0] - 3), 1, method="nelder-mead", factors="parabolic")
assert abs(result.x[0] - 3) < 1e-5 and ms.Optimizer(1).ask().shape == (2, 1)
print(ms.__file__, sum(_advance.stats.cache_hits.values()))
"""


@pytest.fixture(scope="module")
def install(tmp_path_factory):
    """The unpacked wheel. Files named __pycache__ make it read-only to Numba, even as root."""
    folder = tmp_path_factory.mktemp("install")
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder]
    subprocess.run(build, cwd=Path(__file__).parents[1], check=True, capture_output=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder)
    for package in folder.rglob("__init__.py"):
        package.with_name("__pycache__").touch()
    return folder


def cache_hits(install, home):
    variables = {name: value for name, value in os.environ.items() if "NUMBA" not in name}
    variables |= {"PYTHONPATH": str(install), "HOME": str(home), "XDG_CACHE_HOME": str(home)}
    run = [sys.executable, "-c", SCRIPT]
    module, hits = subprocess.check_output(run, cwd=install, env=variables, text=True).rsplit(
        " ", 1
    )
    assert Path(module).is_relative_to(install)
    return int(hits)


def test_a_read_only_install_compiles_once(install, tmp_path):
    assert [cache_hits(install, tmp_path) for _ in range(2)] == [0, 1]


def test_it_runs_with_nowhere_to_cache(install, tmp_path):
    (tmp_path / "file").touch()
    assert cache_hits(install, tmp_path / "file") == 0
