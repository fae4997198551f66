"""The sentences of the methods paragraph that describe the models.

The selection model is of who is in Sample B, the nonprobability sample. Each outcome has a model of its own too.
A rerun's domains may come from several runs with different models, and each set of models is then described.
`study` is a study as the manifest holds it, in which a key that was not set is absent.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from surveyblend.errors import counted
from surveyblend.outputs.wording import listed

_REGRESSION_BY_LINK = {"logit": "logistic", "probit": "probit", "cloglog": "complementary log-log"}
_REGRESSION_BY_FAMILY = {
    "gaussian": "linear",
    "binomial": "logistic",
    "categorical": "logistic",
    "poisson": "Poisson",
    "gamma": "gamma",
}
# By a key of the section `models`, whose value fills the braces.
_OPTIONS = {
    "select": "From those terms, each outcome's were chosen by the {} penalty, with cross-validation.",
    "learner": "Learners ({}) were cross-fitted in five folds.",
    "neighbours": "Matching used the {} nearest rows, and any that tie with them.",
    "trim": "Sample B's weights were trimmed at {:g} times their median.",
}
_MOST_DOMAINS_NAMED = 5


def model_sentences(manifest: Mapping[str, Any], headline: pd.DataFrame) -> Iterator[str]:
    """Yield a description of the oldest models in use, and then one of each later set, with its domains."""
    domains_by_description: dict[str, list[str]] = {}
    for run in reversed([manifest, *manifest["ancestors"]]):
        domains = headline.loc[headline["computed_by"] == run["run_id"], "domain"].unique().tolist()
        if domains:
            domains_by_description.setdefault(_description(run["study"]), []).extend(domains)

    oldest, *later = domains_by_description
    yield f"Selection {oldest}"
    for description in later:
        domains = domains_by_description[description]
        scope = listed(domains) if len(domains) <= _MOST_DOMAINS_NAMED else counted(len(domains), "domain")
        yield f"For {scope}, estimated again, selection {description}"


def _description(study: Mapping[str, Any]) -> str:
    """Return the description of one study's models, to follow the word "selection"."""
    models = study["models"]
    regression = _REGRESSION_BY_LINK[models.get("link", "logit")]
    selection = f"into Sample B was modelled by {regression} regression on {models['selection']}"
    options = [sentence.format(models[key]) for key, sentence in _OPTIONS.items() if key in models]
    return " ".join([f"{selection}; {_outcome_models(study)}.", *options])


def _outcome_models(study: Mapping[str, Any]) -> str:
    """Return a clause for each distinct outcome model, which lists the outcomes that have it."""
    # If only the population's margins are known, every outcome model is linear.
    margins_only = "probability" not in study and "margins" in study["population"]
    default_formula = study["models"].get("outcome") or study["models"]["selection"]

    outcomes_by_model: dict[str, list[str]] = {}
    for name, outcome in study["outcomes"].items():
        regression = "linear" if margins_only else _REGRESSION_BY_FAMILY[outcome["family"]]
        formula = outcome.get("model") or default_formula
        outcomes_by_model.setdefault(f"{regression} regression on {formula}", []).append(name)
    return "; ".join(f"{listed(outcomes)} by {model}" for model, outcomes in outcomes_by_model.items())
