"""A census of the generated samples' population, and studies that use it."""

import warnings

import numpy as np
import pandas as pd

import surveyblend
from support.generated import SIZE, samples

REGIONS = {"east": 0.15, "north": 0.35, "south": 0.5}


def census(seed=0, size=SIZE, **further_shares):
    """Return cells by sex and region, and by each further column, whose shares by level are given."""
    rng = np.random.default_rng(seed)
    shares = {"sex": {"F": 0.5, "M": 0.5}, "region": REGIONS} | further_shares
    cells = pd.MultiIndex.from_product([list(levels) for levels in shares.values()], names=list(shares))
    chances = np.array(
        [np.prod([shares[name][level] for name, level in zip(shares, cell, strict=True)]) for cell in cells]
    )
    return cells.to_frame(index=False).assign(count=rng.multinomial(size, chances / chances.sum()))


def with_total(cells, column, name="Total", parts=None):
    """Return the cells with a level of `column` added, which is the sum of the `parts` or of all its levels."""
    others = [other for other in cells.columns if other not in (column, "count")]
    summed = cells if parts is None else cells[cells[column].isin(parts)]
    totals = summed.groupby(others, dropna=False)["count"].sum().reset_index().assign(**{column: name})
    return pd.concat([cells, totals], ignore_index=True)


def saved(folder, table, name="cells.csv"):
    table.to_csv(folder / name, index=False)
    return str(folder / name)


def estimate_with(population, beside_a=False, **settings):
    """Return the results of a study with this `[population]`, in place of Sample A or beside it."""
    a, b = samples()
    study = {
        "population": population,
        "outcomes": {"smokes": {"family": "binomial"}},
        "models": {"selection": "sex + region"},
    }
    if beside_a:
        study["probability"] = {"weight": "weight", "strata": "stratum", "clusters": "psu"} | settings.pop("design", {})
    with warnings.catch_warnings(action="ignore", category=surveyblend.SurveyblendWarning):
        return surveyblend.estimate(study | settings, probability=a if beside_a else None, nonprobability=b)


def codes(results):
    return set(results.findings["code"])


def message(results, code):
    (text,) = results.findings.loc[results.findings["code"] == code, "message"]
    return text
