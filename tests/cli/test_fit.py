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


@pytest.fixture
def table_fit(tmp_path):
    """A fit whose simulator prints a table that does not depend on its variable."""

    def write(data, printed, keys, head=""):
        (tmp_path / "data.csv").write_text(data)
        (tmp_path / "printed.txt").write_text(printed)
        (tmp_path / "fit.toml").write_text(
            f"""command = "sh -c 'touch called; cat printed.txt' {{a}}"\n{head}\n[fit]\n"""
            f'data = "data.csv"\nobserved = "v"\ncolumn = "v"\n{keys}\n[variables]\na = 1'
        )
        return tmp_path / "fit.toml"

    return write


DAYS = "day,v\n2023-07-01,1\n2023-07-02 12:00,2\n2023-07-04,3\n"


@pytest.mark.parametrize(
    ("printed", "keys"),
    [
        ("day v\n2023-06-30 00:00 -2\n2023-07-05 00:00 8\n", ""),
        ("day,v\n30/06/2023,-2\n05/07/2023,8\n", ""),
        ("day v\n0 0\n72 6\n", 'time_unit = "hours"'),
        ("day v\n0 -2\n5 8\n", 'time_unit = "days"\ntime_origin = 2023-06-30'),
    ],
)
def test_dates_are_matched_as_times(command, table_fit, printed, keys):
    code, output, _ = command("check", table_fit(DAYS, printed, f'at = "day"\n{keys}'))
    assert (code, "value = 11," in output) == (0, True), output  # from 0, 3 and 6
    assert "day (at): from 2023-07-01 to 2023-07-04" in output


def test_dates_are_not_matched_to_plain_numbers(command, table_fit):
    code, output, _ = command("check", table_fit(DAYS, "day v\n0 0\n2e9 6\n", 'at = "day"'))
    assert (code, "give time_unit" in output) == (3, True)


@pytest.mark.parametrize("code", ["-9999", "-999.0", "9.9e37", "99.99", "-32768"])
def test_a_code_for_a_missing_value_is_questioned_or_left_out(command, table_fit, code):
    data, printed = f"t,v\ns,V\n1,10.5\n2,{code}\n3,9.5\n", "v\n10\n10\n10\n"
    done = command("minimize", path := table_fit(data, printed, ""))
    assert (done[0], "row 4 of data.csv" in done[2], "missing = [" in done[2]) == (2, True, True)
    assert not (path.parent / "called").exists()
    assert "3 of 3 rows used" in command("check", table_fit(data, printed, "missing = []"))[1]
    shown = command("minimize", table_fit(data, printed, f"missing = [{code}]"), "--max-evals", 1)
    for line in ("2 of 3 rows", "from 9.5 to 10.5", "left out, no v: row 4", "units: row 2"):
        assert line in shown[2]


@pytest.mark.parametrize(("last", "warns"), [(10, False), (4, True)])
def test_a_wide_gap_is_warned_of_once(command, table_fit, last, warns):
    printed = "t v\n" + "".join(f"{t} 1\n" for t in [*range(last), 10, 11])
    path = table_fit("t,v\n0.5,1\n6.5,2\n", printed, 'at = "t"')
    errors = command("minimize", path, "--max-evals", 3)[2]
    assert errors.count("wide gap, from 3 to 10") == errors.count("wide gap") == warns


def test_a_simulated_nan_is_left_to_nan_policy(command, table_fit):
    given = "t,v\n1,1\n2,2\n3,3\n", "v\nNaN\n2\n5\n", ""
    assert command("check", table_fit(*given))[0] == 3
    assert "value = 4," in command("check", table_fit(*given, 'nan_policy = "omit"'))[1]


def test_too_many_rows_are_refused_before_a_call(command, table_fit, monkeypatch):
    path = table_fit("v\n" + "1\n" * 30, "v\n1\n", "")
    for module in ("problem.residuals", "external.measurements"):
        monkeypatch.setattr(f"metasimplex.{module}.MAX_RESIDUALS", 20)
        code, _, errors = command("minimize", path)
        assert (code, "data.csv" in errors, "20; thin out" in errors) == (2, True, True)
    assert not (path.parent / "called").exists()
