import math

import numpy as np
import pytest

import metasimplex as ms
from studies.concentrator import area_ratio, random_rays
from studies.simulators import concentrator, orchard, screening


def test_the_tracer_conserves_etendue():
    assert [area_ratio(ray) for ray in random_rays(20, 1)] == pytest.approx([1] * 20, abs=1e-4)
    shares = concentrator.ring_shares(np.array([25.4, 90]), concentrator.draw_rays(0))
    assert 8 * shares[:6] == pytest.approx([1] * 6, abs=0.02)


def test_rays_from_the_focus_leave_at_the_edge_of_the_beam():
    for sine in (0.6, 0.8, 0.99):
        leaving = concentrator.trace_one(-25.4 + 1e-9, 0.0, sine, 0.0)[2]
        assert abs(leaving) == pytest.approx(0.5, abs=1e-6)


@pytest.mark.parametrize("x", [screening.PRINTED_OPTIMUM, (0.05, 0.3, 0.003)])
def test_the_microsimulation_agrees_with_its_formulas(x):
    counts, size = screening.synthetic_counts(), 2 * 10**6
    simulated = screening.simulated_rates(x, counts, np.random.default_rng(0), size)
    exact = screening.analytic_rates(np.array(x), counts)
    assert len(counts) == 18
    assert (np.abs(simulated - exact) < 4 * np.sqrt(exact / size)).all()


def test_counts_from_a_spreadsheet_give_back_their_rates(tmp_path):
    counts, truth = screening.synthetic_counts(), np.array(screening.PRINTED_OPTIMUM)
    counts[:, 4] = counts[:, 3] * screening.analytic_rates(truth, counts)
    rows = [["Cancers", "women", "end", "start", "screen"], *counts[:, ::-1].astype(str), []]
    (tmp_path / "counts.csv").write_text("\r\n".join(map(";".join, rows)), encoding="utf-16")
    read = screening.read_counts(tmp_path / "counts.csv")
    fit = ms.minimize(screening.analytic_misfit, screening.START, (read,), bounds=screening.BOUNDS)
    assert fit.x == pytest.approx(truth, rel=1e-4)


def test_a_chemical_selects_for_its_own_resistance_alone():
    resistance, doses = np.full(6, 0.1), np.eye(6)[2]
    orchard.spray(doses, resistance)
    odds = resistance / (1 - resistance) * 9 / (1 - orchard.FITNESS_COST)
    advantage = math.exp((1 - orchard.RESISTANT_KILL) * orchard.PEST_KILL[2])
    assert odds == pytest.approx(np.where(doses, advantage, 1))
    assert len(orchard.calendar()) == 3000
