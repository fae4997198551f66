"""Standardised figures, ratios and trends from Sample A alone, against R survey 4.1: see `survey/comparisons.R`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from support.real_surveys import estimate_quietly

FOLDER = Path(__file__).parent / "survey"
PEOPLE = pd.read_csv(FOLDER / "people.csv")
JACKKNIFE = pd.DataFrame(
    {
        f"jk{psu}": PEOPLE.weight * np.where(PEOPLE.stratum == stratum, (PEOPLE.psu != psu) * 6 / 5, 1)
        for psu, stratum in PEOPLE.groupby("psu").stratum.first().items()
    }
)
DESIGNS = {
    "stratified": {"strata": "stratum"},
    "clustered": {"strata": "stratum", "clusters": "psu"},
    "replicates": {"replicates": {"columns": list(JACKKNIFE), "method": "jkn", "rscales": [5 / 6] * 24, "mse": True}},
}


@pytest.mark.parametrize("design", DESIGNS)
def test_they_equal_svystandardize_and_svycontrast(tmp_path, design):
    pd.DataFrame({"age": [1, 2, 3], "count": [500, 300, 200]}).to_csv(tmp_path / "standard.csv", index=False)
    standardise = {"by": "age", "to": str(tmp_path / "standard.csv")}
    pair = {"between": ["region=north", "region=east"]}
    study = {
        "probability": {"weight": "weight"} | DESIGNS[design],
        "variables": {"education": {"ordered": True}},
        "outcomes": {"smokes": {"family": "binomial"}, "bmi": {"family": "gaussian"}},
        "models": {"selection": "region + age + education"},
        "inference": {"headline": ["Hajek"]},
        "domains": [{"by": by, "standardise": standardise} for by in ("region", "education")],
        "differences": [
            pair | {"measure": "ratio"},
            pair | {"standardised": True},
            pair | {"measure": "ratio", "standardised": True},
        ],
        "trends": [{"over": "education"}, {"over": "education", "standardised": True}],
    }
    results = estimate_quietly(study, probability=PEOPLE.join(JACKKNIFE), nonprobability=PEOPLE.iloc[::2])

    ours = pd.concat(
        [
            results.standardised.assign(figure=results.standardised.domain),
            results.differences.assign(figure=["ratio", "standardised difference", "standardised ratio"] * 2),
            results.trends.assign(figure=["trend", "standardised trend"] * 2),
        ]
    ).set_index(["outcome", "figure"])
    in_r = pd.read_csv(FOLDER / "comparisons.csv").query("design == @design").set_index(["outcome", "figure"])
    assert len(in_r) == 18
    np.testing.assert_allclose(ours.loc[in_r.index, ["estimate", "se"]], in_r[["estimate", "se"]], rtol=1e-6)
