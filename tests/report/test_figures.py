import math

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import rosen

import metasimplex as ms
from metasimplex.report.figures import read_source

START = [-1.2, 1]


def drawn(axes, label):
    (line,) = [line for line in axes.lines if line.get_label() == label]
    return line.get_xydata()


def test_a_table_is_drawn_beside_the_published_factors(newer_table_path):
    table = ms.Table.load(newer_table_path)
    figures, frame = ms.figures(table), table.to_frame()
    assert list(figures) == ["factors", "controls", "merit", "sensitivity", "search"]
    expansion = figures["factors"].axes[1]
    assert drawn(expansion, "this table").tolist() == frame[["dim", "expansion"]].values.tolist()
    assert drawn(expansion, "Koshel, Table 1")[0].tolist() == [2, 2.14047762]
    dims, adaptive = drawn(expansion, "Gao-Han").T
    assert adaptive == pytest.approx(1 + 2 / dims)
    bars = np.array(figures["merit"].axes[0].collections[0].get_segments())[..., 1]
    assert bars == pytest.approx(frame[["fom_low", "fom_high"]].to_numpy())
    history = table.history[1]
    candidates = set(zip(history.settings["reflection"], history.fom, strict=True))
    place, fom = min(drawn(figures["sensitivity"].axes[1], "scored in full"), key=lambda xy: xy[1])
    assert (place, fom) in candidates
    assert drawn(figures["search"].axes[1], "best so far")[-1, 1] == fom


def test_a_table_without_a_history_gives_the_other_plots(table_path):
    assert list(ms.figures(table_path)) == ["factors", "merit"]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_journal_and_its_result_give_the_same_plots(tmp_path, sign):
    def objective(x):
        return math.nan if x[0] < -1.5 else (sign * rosen(x), x @ x)

    path, options = tmp_path / "run.jsonl", {"output_bounds": [(None, 1.5)], "maximize": sign < 0}
    result = ms.minimize(objective, START, journal=path, **options)
    history = result.history.query("x0 ** 2 + x1 ** 2 <= 1.5 + 1e-8")
    for figures in (ms.figures(result), ms.figures(path)):
        assert list(figures) == ["convergence", "variables", "moves", "path"]
        numbers, best = drawn(figures["convergence"].axes[0], "best so far").T
        assert sign * best[:-1] == pytest.approx((sign * history.fun).cummin()[numbers[:-1]])
        assert best[-1] == result.fun
        assert drawn(figures["variables"].axes[1], "best so far")[-1, 1] == result.x[1]
        bars = [bar.get_width() for bar in figures["moves"].axes[0].patches]
        assert bars == list(result.moves.values())
        assert drawn(figures["path"].axes[0], "answer").tolist() == [result.x.tolist()]
        last = figures["path"].axes[0].collections[0].get_paths()[-1].vertices
        assert np.abs(last - result.x).max() < 0.01


def test_moves_add_up_over_a_change_of_path(tmp_path):
    path = tmp_path / "run.jsonl"
    first = ms.minimize(rosen, [0, 0, 0], method="nelder-mead", max_evals=60, journal=path)
    second = ms.minimize(rosen, [0, 0, 0], journal=path)
    bars = [bar.get_width() for bar in ms.figures(path)["moves"].axes[0].patches]
    assert read_source(path).about["method"] == "nelder-mead, then auto"
    total = pd.Series(first.moves) + pd.Series(second.moves)
    assert np.abs(bars - total).sum() <= 1  # the first run's last move is only in its ending


def test_under_noise_the_lowest_value_is_not_shown_as_the_best():
    result = ms.minimize(lambda x, rng: x @ x + rng.normal() * x[0], [3], noisy=True, max_evals=99)
    labels = ms.figures(result)["convergence"].axes[0].get_legend_handles_labels()[1]
    assert labels == ["evaluated", "running median"]


def test_what_cannot_be_plotted_is_named():
    with pytest.raises(ValueError, match="history=False"):
        ms.figures(ms.minimize(rosen, START, history=False, max_evals=3))
    with pytest.raises(TypeError, match="give a table"):
        ms.figures(3)
