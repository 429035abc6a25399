"""The ending of a fit, against NIST's certified results."""

import numpy as np
import pytest

import metasimplex as ms
from studies.nist import regressions


@pytest.mark.parametrize(
    "name", ["Chwirut1", "Eckerle4", "Kirby2", "Misra1a", "Misra1b", "Misra1c", "Rat43"]
)
def test_a_model_that_prints_seven_digits_is_fitted_at_their_resolution(name):
    fit = regressions()[name]

    def printed(b):
        return np.array([float(f"{each:.6e}") for each in fit.model(b, fit.x)]) - fit.y

    exact, rounded = (
        ms.minimize(each, fit.starts[1], residuals=True) for each in (fit.residuals, printed)
    )
    assert (exact.success, rounded.success) == (True, True)
    assert np.abs((rounded.x - fit.certified) / fit.deviations).max() < 0.1
    assert rounded.x_errors == pytest.approx(fit.deviations, rel=0.02)
    assert ("resolve" in exact.message, "resolve" in rounded.message) == (False, True)
    assert rounded.nfev <= exact.nfev + 4 * (len(fit.certified) + 2)
