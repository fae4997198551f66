"""A seeded study that crosses the features, with messy data for it."""

import numpy as np
import pandas as pd
from sklearn.linear_model import LinearRegression

from support.generated import samples

OUTCOMES = {
    "smokes": [{}, {"missing": "at-random"}, {"missing": "leave-out"}, {"probability": False}, {"bias": {"sd": 0.02}}],
    "bmi": [{}, {"among": "smokes == 1"}, {"among": "age > 40"}, {"probability": False, "bias": {"sd": 0.5}}],
    "visits": [{}, {"missing": "leave-out", "probability": False}, {"among": "vote == 'a'"}],
    "age2": [{}, {"quantiles": 0.5}, {"per": "bmi"}],
    "vote": [{}, {"missing": "at-random"}, {"probability": False}, {"bias": {"sd": 0.01}}],
}
FAMILIES = {"smokes": "binomial", "bmi": "gaussian", "visits": "poisson", "age2": "gamma", "vote": "categorical"}
OPTIONS = [{"link": "cloglog"}, {"select": "lasso"}, {"neighbours": 3}, {"trim": 1.5}, {"learner": LinearRegression()}]
DOMAINS = [
    [],
    [{"by": "sex"}],
    [{"by": ["region", "sex"], "fit_on": "domain"}],
    [{"where": "age > 78"}, {"by": "band"}],
]


def drawn(seed, folder):
    rng = np.random.default_rng(seed)

    def any_of(*choices):
        return choices[rng.integers(len(choices))]

    def messy(frame):
        frame = frame.assign(
            vote=np.select([frame.visits == 0, frame.visits < 6], list("ab"), "c"),
            id=frame.index,
            age2=frame.age**2 / 100 + frame.visits,
            clinic=frame.index % 20,
        )
        return frame.assign(
            **{name: frame[name].mask(rng.random(len(frame)) < share) for name, share in blanks.items()}
        )

    blanks, waves = {name: any_of(0, 0.02, 0.2) for name in (*FAMILIES, "age")}, any_of(False, False, True)
    a, b = (
        pd.concat([messy(samples(n)[side]).assign(month=n) for n in (own if waves else [1])], ignore_index=True)
        for side, own in enumerate((any_of([1], [2, 3]), [1, 2, 3]))
    )
    study = {
        "outcomes": {name: {"family": FAMILIES[name]} | any_of(*own) for name, own in OUTCOMES.items()},
        "variables": {"age": {"missing": any_of("drop", "impute")}, "band": {"from": "age", "bands": [18, 20, 50]}},
        "models": {"selection": "sex + region"} | any_of({}, {}, *OPTIONS),
        "nonprobability": any_of({}, {"clusters": "clinic"}, {"id": "id", "repeats": "cluster"}),
        "domains": any_of(*DOMAINS),
        "inference": any_of({}, {"bootstrap": 2}, {"interval": "wald"}),
    }
    whole = samples(4)[0]
    whole.groupby(["age", "sex", "region"]).weight.sum().rename("count").to_csv(folder / "cells.csv")
    margins = [(name, *each) for name in ("sex", "region") for each in whole.groupby(name).weight.sum().items()]
    pd.DataFrame(margins, columns=["variable", "level", "count"]).to_csv(folder / "margins.csv")
    if kind := any_of("", "", "cells", "margins"):
        study["population"] = {kind: str(folder / f"{kind}.csv")}
    if not kind or any_of(True, False):
        for psu in range(8):
            a[f"rep{psu}"] = a.weight * (a.psu % 8 != psu) * 8 / 7
        design = any_of({"strata": "stratum", "clusters": "psu"}, {"replicates": {"columns": "rep*", "method": "jk1"}})
        study["probability"] = {"weight": "weight", "rake": bool(kind) and any_of(True, False)} | design
        study["inference"] |= any_of({}, {"bias": "estimated"}, {"bias": "estimated"})
    study |= {"waves": {"variable": "month", "drift": 0.05}} if waves else {} if kind else {"population_size": 60000}
    if study["domains"] == DOMAINS[1]:
        study["differences"] = [{"between": ["month=2 & " * waves + f"sex={each}" for each in "FM"]}]
    return study, a if "probability" in study else None, b
