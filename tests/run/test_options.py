import inspect
import re
from pathlib import Path

import pytest

import metasimplex as ms
from metasimplex.external.description import KEYS
from metasimplex.run.options import IN_FILES, IN_THE_SERVICE, OPTIONS
from metasimplex.service.schemas import Problem

LAYOUT = {"variables", "constraints", "outputs"}
POSITIONAL = (
    "fun x0 args method factors bounds constraints step initial_simplex max_evals noisy seed "
    "callback journal n_jobs"
)


def test_help_shows_every_option_of_the_optimizer():
    parameters = inspect.signature(ms.Optimizer).parameters
    assert list(parameters) == list(OPTIONS)
    assert [each.name for each in parameters.values() if each.kind != each.KEYWORD_ONLY] == ["x0"]
    assert re.findall(r"^    (\w+): ", inspect.getdoc(ms.Optimizer), re.MULTILINE) == list(OPTIONS)


def test_minimize_keeps_its_order_and_has_the_same_defaults():
    parameters = inspect.signature(ms.minimize).parameters.values()
    positional = [each for each in parameters if each.kind == each.POSITIONAL_OR_KEYWORD]
    assert [each.name for each in positional] == POSITIONAL.split()
    shared = {each.name: each.default for each in positional[3:-1]}
    assert shared == {name: OPTIONS[name].default for name in shared}


def test_the_file_the_service_and_their_manual_agree():
    assert set(Problem.model_fields) == LAYOUT | set(IN_THE_SERVICE) | {"prior"}  # a table's id
    assert set(KEYS) - set(Problem.model_fields) == {"model", "max_time"}
    manual = (Path(__file__).parents[2] / "docs" / "simulators.md").read_text()
    assert [name for name in IN_FILES if f"`{name}`" not in manual] == []


def test_a_misspelt_option_gets_a_hint():
    with pytest.raises(TypeError, match=r"Optimizer\(\) has no option 'xtol' .*'xatol'"):
        ms.Optimizer([0], xtol=1)
