"""A small slice of each kind of shipped result, made again by its own command."""

import shlex
import subprocess
from pathlib import Path

import pandas as pd
import pytest

import metasimplex as ms
from studies import concentrator, koshel_tables
from studies.index import STUDIES, index_page
from studies.reporting import REPORTS, stored, stored_claims

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize(("profile", "dim"), [("parabolic", 3), ("general", 2)])
def test_make_gives_a_shipped_row_again(command, tmp_path, profile, dim):
    make = ["make", "-sn", "-o", ".venv/.core", f"table-{profile}", f"DIMS={dim}"]
    recipe = subprocess.check_output([*make, f"OUT={tmp_path}/slice.json"], cwd=ROOT, text=True)
    assert command(*shlex.split(recipe.replace("\\\n", ""))[1:])[0] == 0
    again, shipped = ms.Table.load(tmp_path / "slice.json"), ms.Table.load(profile)
    assert (again.search, again.protocol) == (shipped.search, shipped.protocol)
    assert again.rows[0].fom.value == pytest.approx(shipped.rows[dim - 1].fom.value, abs=0.02)
    if profile == "parabolic":  # which uses nothing but IEEE arithmetic
        assert (*again.rows, *again.history) == (shipped.rows[dim - 1], shipped.history[dim - 1])


def test_a_slice_of_koshels_tables_repeats():
    known = stored("koshel_tables", "retuned").query("dim == 2")
    again = koshel_tables.retuned([2])
    assert again.to_numpy(float) == pytest.approx(known.to_numpy(float), rel=1e-5)


def test_a_seed_of_an_application_repeats():
    known = stored("concentrator", "runs").query("seed == 0")
    again = pd.DataFrame(concentrator.one_seed(0))
    assert again.excess.tolist() == pytest.approx(known.excess.tolist(), abs=concentrator.CLOSE)
    is_plain = (again.solver != "auto").to_numpy()  # a model's path follows LAPACK's last digits
    assert again.iterations[is_plain].tolist() == known.iterations[is_plain].tolist()


def test_the_index_is_current_and_covers_every_page():
    assert (REPORTS / "README.md").read_text() == index_page(stored_claims())
    pages = {page.stem for page in REPORTS.glob("*.md")} - {"README"}
    assert pages == set(STUDIES) == set(stored_claims().study)
