import pytest

from studies.nist import MODELS, regressions


def test_there_are_54_runs():
    assert sum(len(each.starts) for each in regressions().values()) == 54


@pytest.mark.parametrize("name", MODELS)
def test_each_model_gives_its_certified_sum(name):
    regression = regressions()[name]
    residuals = regression.residuals(regression.certified)
    # Lanczos1 is exact: its sum of 1e-25 is below what parameters of 11 digits can give.
    assert residuals @ residuals == pytest.approx(regression.sum_of_squares, rel=1e-9, abs=1e-20)
