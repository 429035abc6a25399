"""What the `model` and `fits` tables gain, and which of their settings matter."""

import optuna
import pandas as pd

import metasimplex as ms
from metasimplex.tuning.optuna_search import quiet
from studies.index import Claim
from studies.reporting import markdown, run_study

PROFILES = ("model", "fits")


def importances(history) -> dict[str, float]:
    """Return each setting's share of what sets the best quarter of the candidates apart."""
    ranges = {
        name: optuna.distributions.FloatDistribution(min(values), max(values), log=True)
        for name, values in history.settings.items()
    }
    with quiet():
        study = optuna.create_study()
        for index, fom in enumerate(history.fom):
            values = {name: each[index] for name, each in history.settings.items()}
            study.add_trial(optuna.create_trial(params=values, distributions=ranges, value=fom))
        evaluator = optuna.importance.PedAnovaImportanceEvaluator(target_quantile=0.25)
        return optuna.importance.get_param_importances(study, evaluator=evaluator)


def shipped(profile: str) -> list[str]:
    table = ms.Table.load(profile)
    labels = [f"N = {row.dim}" for row in table.rows]
    settings = pd.DataFrame([row.controls for row in table.rows], index=labels).T
    shares = pd.DataFrame(map(importances, table.history)).mean().sort_values(ascending=False)
    frame = settings.map("{:.3g}".format).assign(importance=shares).loc[shares.index]
    gains = pd.DataFrame(
        {
            "N": row.dim,
            "calls over the untuned settings'": "{:.2f} ({:.2f} to {:.2f})".format(*row.fom),
            "failures": f"{row.failure_rate:.1%}",
            "untuned failures": f"{row.standard_failure_rate:.1%}",
            "problems": row.runs,
            "note": row.note,
        }
        for row in table.rows
    )
    return [
        f"## The `{profile}` table",
        markdown(gains),
        markdown(frame.rename_axis("setting").reset_index(), {"importance": ".0%"}),
    ]


def page() -> list[str | Claim]:
    foms = {name: [row.fom.value for row in ms.Table.load(name).rows] for name in PROFILES}
    return [
        "# The tuned settings of `auto`",
        *(
            Claim(
                f"Calls to the stop with the `{name}` table, over the untuned settings'",
                f"{min(values):.2f} to {max(values):.2f}",
            )
            for name, values in foms.items()
        ),
        """
        `python -m studies.model_settings`. The first tables give each row's own validation, on
        problems that its search did not see, with 95% intervals. [The
        manual](../docs/methods.md#settings) says what each setting does.

        An importance is Optuna's PED-ANOVA share, from the candidates that the table keeps, and
        averaged over the rows. Each row has only a few dozen candidates, so small shares cannot be
        told apart.
        """,
        *(block for profile in PROFILES for block in shipped(profile)),
    ]


if __name__ == "__main__":
    run_study("model_settings", {}, page)
