"""[fit], against SciPy's curve_fit on the same data."""

import json
import sys

import numpy as np
import pytest
from scipy.optimize import curve_fit

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the simulator is an awk script")

TIMES = np.linspace(0.2, 3, 8)
SIGMAS = 0.01 + 0.02 * TIMES
VOLTS = 2 * np.exp(-0.7 * TIMES) + SIGMAS * np.random.default_rng(0).normal(size=8)
# Its table has steps that depend on the rate, as an adaptive solver's would.
SIMULATOR = """BEGIN {
    for (i = 0; i < 8; i++) printf "v = %.15e\\n", {height} * exp(-{rate} * (0.2 + 0.4 * i))
    print "Time  V(out)" > "wave.txt"
    for (t = 0; t < END_TIME; t += 0.02 / (1 + {rate}))
        printf "%.15e %.15e\\n", t, {height} * exp(-{rate} * t) > "wave.txt"
}"""
COMMAND = 'command = "awk -f rc.awk"\ntemplates = { "rc.awk" = "rc.tpl" }'
MARKED, TABLED = 'after = "v ="', 'file = "wave.txt"\ncolumn = "v(out)"\nat = "time"'


def decay(times, height, rate):
    return height * np.exp(-rate * times)


@pytest.fixture
def write(tmp_path):
    def write(keys, head=COMMAND, end="3.1", volts=VOLTS):
        rows = [";".join(map(str, row)) for row in zip(TIMES, volts, SIGMAS, strict=True)]
        text = "\r\n".join(["Bench 2, 20 °C", "", "Time;Volts;SD", *rows, ";;"])
        (tmp_path / "rc.csv").write_text(text.replace(".", ",").replace("nan", ""), "cp1252")
        (tmp_path / "rc.tpl").write_text(SIMULATOR.replace("END_TIME", end))
        (tmp_path / "rc.toml").write_text(
            f'{head}\n[fit]\ndata = "rc.csv"\nobserved = "volts"\n{keys}\n'
            "[variables]\nheight = 1.5\nrate = { start = 1, min = 0.1, max = 5, log = true }"
        )
        return tmp_path / "rc.toml"

    return write


@pytest.mark.parametrize("keys", [MARKED, TABLED, ""])
def test_a_weighted_fit_with_a_gap_matches_scipy(command, write, tmp_path, keys):
    (tmp_path / "rc.py").write_text(
        "import numpy as np\ndef f(x): return x[0] * np.exp(-x[1] * np.linspace(0.2, 3, 8))"
    )
    head = COMMAND if keys else 'objective = "rc.py:f"'
    volts, kept = np.where(np.arange(8) == 2, np.nan, VOLTS), np.arange(8) != 2
    code, output, _ = command(
        "minimize", write(f'{keys}\nsigma = "sd"', head, volts=volts), "--json"
    )
    best, covariance = curve_fit(decay, TIMES[kept], VOLTS[kept], [1, 1], SIGMAS[kept])
    answer = json.loads(output)
    assert code == 0
    assert list(answer["x"].values()) == pytest.approx(best, rel=1e-4)
    assert list(answer["x_errors"].values()) == pytest.approx(np.diag(covariance) ** 0.5, rel=0.01)


def test_several_series_and_weights_add_up(command, write):
    second = f'[[fit]]\ndata = "rc.csv"\nobserved = "volts"\nweight = 3\n{MARKED}'
    path = write(f"{MARKED}\n{second}")
    path.write_text(path.read_text().replace("\n[fit]", "\n[[fit]]"))
    value = json.loads(command("minimize", path, "--json", "--max-evals", 1)[1])["fun"]
    assert value == pytest.approx(4 * np.sum((decay(TIMES, 1.5, 1) - VOLTS) ** 2))
    assert "8 simulated values" in command("check", path)[1]


def test_weights_that_leave_no_row_are_named(command, write):
    done = command("check", write(f'{MARKED}\nweight = "volts"', volts=np.zeros(8)))
    assert (done[0], "every volts in rc.csv is 0" in done[2]) == (2, True), done


@pytest.mark.parametrize(
    ("keys", "end", "code", "message"),
    [
        (TABLED, "2", 3, "but the data from 0.2 to 3"),
        ('file = "wave.txt"\ncolumn = 2', "3.1", 3, "for the 8 rows of rc.csv"),
        (f'{MARKED}\nat = "time"', "3", 2, "needs simulated_at"),
        (f'{MARKED}\nsigma = "error"', "3", 2, "has no column 'error'"),
        (f"{MARKED}\nsigma = 0", "3", 2, "must be above 0"),
        (f"{MARKED}\n[value]", "3", 2, "remove the other"),
    ],
)
def test_what_cannot_be_matched_is_named(command, write, keys, end, code, message):
    done = command("check", write(keys, end=end))
    assert (done[0], message in done[1] + done[2]) == (code, True), done
