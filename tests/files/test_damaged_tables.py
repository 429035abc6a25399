"""A table in any style is read rightly. A damaged one is read rightly, or else refused."""

import io
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from metasimplex.external.reading import Results, read_reading
from metasimplex.files.sheets import Sheet
from tests.table_styles import NAMES, tables


@pytest.fixture(scope="module", params=["a data file", "a simulator's output"])
def read(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "data.txt"

    def from_a_file(text, column):
        path.write_text(text)
        return Sheet(path, [column]).numbers(column)

    def from_output(text, column):
        output = io.BytesIO(f"Solver 2.1 starts\n{text}".encode())
        return read_reading("fit", {"column": column}).series(Results(output, Path()))

    return from_a_file if request.param == "a data file" else from_output


@settings(max_examples=100)
@given(table=tables([None]), column=st.sampled_from(NAMES))
def test_each_style_is_read(read, table, column):
    _, text, columns = table
    assert read(text, column).tolist() == columns[column]


@settings(max_examples=300)
@given(table=tables(), column=st.sampled_from(NAMES))
def test_damage_never_gives_other_numbers(read, table, column):
    _, text, columns = table
    try:
        numbers = read(text, column)
    except ValueError as error:
        assert "data.txt" in str(error) or "its output" in str(error)  # noqa: PT017
    else:
        np.testing.assert_array_equal(numbers, columns[column])
