import metasimplex as ms

FAMILY = """
def make(dim, rng):
    centre = rng.uniform(1, 2, dim)
    return {"fun": lambda x: sum((x - centre) ** 2), "x0": [1.5] * dim, "bounds": (0, 3)}
"""


def test_a_factory_in_a_file_is_tuned_on_by_worker_processes(command, tmp_path):
    (tmp_path / "fits.py").write_text(FAMILY)
    options = "--dims", 2, "--runs", 8, "--budget", 12, "--out", tmp_path / "table.json"
    code, output, _ = command("tune", "--problems", tmp_path / "fits.py:make", *options)
    assert (code, "default" in output) == (0, True)
    exec(FAMILY, names := {})
    table = ms.tune(problems=names["make"], dims=2, runs=8, budget=12, n_jobs=1)
    assert ms.Table.load(tmp_path / "table.json") == table
    assert "did you mean 'make'" in command("tune", "--problems", tmp_path / "fits.py:mak")[2]
