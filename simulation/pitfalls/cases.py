"""Each pitfall: how its files come about, what the study declares, and the truth."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit

from surveyblend.simulation.people import MODEL, PARTIES, SIZE, population, sample_a, sample_b, study

Files = tuple[pd.DataFrame, pd.DataFrame]
Truth = Mapping[tuple[str, str], float]  # by outcome and domain


@dataclass(frozen=True)
class Case:
    name: str
    draw: Callable[[Generator], Files]
    study: dict[str, Any]
    truth: Callable[[], Truth]
    key: str = ""  # a warning counts only if it names this; empty where none is due, and any counts
    total: bool = False  # whether the whole population's total is judged too


@cache
def means(outcome: str, among: str = "", by: str = "", whole: bool = True) -> Truth:
    people = population().query(among) if among else population()
    truth = {(outcome, "all"): people[outcome].mean(), (outcome, "total"): people[outcome].sum()} if whole else {}
    groups = people.groupby(by, observed=True)[outcome].mean().items() if by else ()
    return truth | {(outcome, f"{by}={level}"): mean for level, mean in groups}


def _vote_shares() -> Truth:
    return {(f"vote={party}", "all"): (population()["vote"] == party).mean() for party in PARTIES}


def _plain(rng: Generator, *columns: str) -> Files:
    return sample_a(rng, *columns), sample_b(rng, *columns)


def _filtered(rng: Generator, by: str = "smokes", a_has: tuple[str, ...] = ("y", "smokes")) -> Files:
    a, b = (each.assign(y=each["y"].where(each[by] == 1)) for each in _plain(rng, "y", by))
    return a.drop(columns=list({"y", by} - set(a_has))), b


def _silent_with_age(rng: Generator, intercept: float) -> Files:
    a, b = _plain(rng, "y")
    return a.assign(y=a["y"].mask(rng.random(len(a)) < expit(intercept + (a["age"] - 49) / 9))), b


def _without_score(rng: Generator, in_b: bool) -> Files:
    def blanked(sample: pd.DataFrame, sign: int) -> pd.DataFrame:
        chance = expit(-2.2 + sign * (sample["age"] - 49) / 12 - 0.5 * (sign < 0))
        return sample.assign(score=sample["score"].mask(rng.random(len(sample)) < chance))

    a, appeal = sample_a(rng, "y_score", "score"), np.exp(0.4 * population()["score"].to_numpy())
    b = sample_b(rng, "y_score", "score", appeal=appeal)
    return blanked(a, 1), blanked(b, -1) if in_b else b


def _from_clinics(rng: Generator) -> Files:
    appeal = np.isin(population()["clinic"], rng.choice(800, 40, replace=False))
    return sample_a(rng, "y_clinic"), sample_b(rng, "y_clinic", "clinic", appeal=1.0 * appeal)


def _repeated(rng: Generator, times: int, with_id: bool = True) -> Files:
    a, b = sample_a(rng, "y"), sample_b(rng, "y", *["respondent"] * with_id, rows=1000)
    return a, pd.concat([b] * times, ignore_index=True)


def _counted(rng: Generator) -> Files:
    a, b = _plain(rng, "y")
    return a, b.value_counts().reset_index().query("count > 0")


def _one_file(rng: Generator) -> Files:
    return (a := sample_a(rng, "y")), a.drop(columns="weight")


def _one_party_keen(rng: Generator) -> Files:
    return sample_a(rng, "vote"), sample_b(rng, "vote", appeal=1 + 1.5 * (population()["vote"] == "green").to_numpy())


def _one_region_biased(rng: Generator) -> Files:
    people = population()
    appeal = np.where(people["region"] == "C", np.where(people["y"] == 1, 1.7, 0.5), 1)
    return sample_a(rng, "y"), sample_b(rng, "y", appeal=appeal)


def _few_old(rng: Generator) -> Files:
    return sample_a(rng), sample_b(rng, "y_old", appeal=np.where(population()["age"] > 67, 0.011, 1))


def _three_districts(rng: Generator) -> Files:
    inside = population()[population()["district"].isin(rng.choice(200, 3, replace=False))]
    a = inside.sample(600, random_state=rng)[["age", "sex", "region", "district", "y_district"]]
    return a.assign(weight=SIZE / 600), sample_b(rng, "y_district")


def _small(rng: Generator, *columns: str) -> Files:
    return sample_a(rng, *columns, rows=300), sample_b(rng, *columns, rows=500)


def _clean(rng: Generator) -> Files:
    """With blanks that fall at random, and columns that look like an id and a cluster but do no harm."""
    a, b = (
        sample_a(rng, "y", "bmi", "visits", "vote"),
        sample_b(rng, "y", "bmi", "visits", "vote", "respondent", "clinic"),
    )
    a, b = (each.assign(y=each["y"].mask(rng.random(len(each)) < 0.03)) for each in (a, b))
    return a, b.assign(clinic=b["clinic"] % 40)


def _who_is_estimated() -> list[Case]:
    smokers, everyone = partial(means, "y", "smokes == 1"), partial(means, "y")
    among, only_b = {"among": "smokes == 1"}, {"probability": False}
    b_alone = study("y", outcomes={name: {"family": "binomial"} | only_b for name in ("smokes", "y")})
    b_alone["outcomes"]["y"] |= among
    cases = [
        Case("filter, among", _filtered, study("y", among), smokers, total=True),
        Case("filter, y in B only, among", partial(_filtered, a_has=("smokes",)), study("y", among | only_b), smokers),
        Case("filter, both in B only, among", partial(_filtered, a_has=()), b_alone, smokers, total=True),
        Case("filter, undeclared", _filtered, study("y"), smokers, "outcomes.y.among"),
        Case("filter, y in B only, undeclared", partial(_filtered, a_has=()), study("y", only_b), smokers, "y.among"),
    ]
    for share, intercept in (("9%", -3.5), ("27%", -1.65)):
        draw = partial(_silent_with_age, intercept=intercept)
        cases.append(Case(f"{share} of A blank, at-random", draw, study("y", {"missing": "at-random"}), everyone))
        cases.append(Case(f"{share} of A blank, undeclared", draw, study("y"), everyone, "outcomes.y.missing"))
    draw, answerers = partial(_filtered, by="answers", a_has=("y",)), partial(means, "y", "answers == 1")
    cases.append(Case("blanks, leave-out", draw, study("y", {"missing": "leave-out"}), answerers, total=True))
    for where, policy in (("A", "drop"), ("both", "impute")):
        settings = {"variables": {"score": {"missing": policy}}, "models": {"selection": f"{MODEL} + score"}}
        draw, truth = partial(_without_score, in_b=where == "both"), partial(means, "y_score")
        name = f"covariate missing in 17% of {where}, {policy}"
        cases.append(Case(name, draw, study("y_score", None, **settings), truth, total=True))
        cases.append(Case(f"{name}, y in B only", draw, study("y_score", only_b, **settings), truth))
    return cases


def _what_is_independent() -> list[Case]:
    def declaring(outcome: str = "y", **keys: object) -> dict[str, Any]:
        return study(outcome, nonprobability=keys)

    y, y_clinic, twice = partial(means, "y"), partial(means, "y_clinic"), partial(_repeated, times=2)
    return [
        Case("40 clinics, clusters", _from_clinics, declaring("y_clinic", clusters="clinic"), y_clinic),
        Case("40 clinics, undeclared", _from_clinics, study("y_clinic"), y_clinic, "nonprobability.clusters"),
        Case("people twice, cluster", twice, declaring(id="respondent", repeats="cluster"), y),
        Case("people twice, first", twice, declaring(id="respondent", repeats="first"), y),
        Case("people twice, undeclared", twice, study("y"), y, "nonprobability.repeats"),
        Case("B stacked, no id", partial(_repeated, times=3, with_id=False), study("y"), y, "nonprobability.repeats"),
        Case("B as counts, weight", _counted, declaring(weight="count"), y),
        Case("one file as both samples", _one_file, study("y"), y, "nonprobability.path"),
    ]


def _tables_and_flags() -> list[Case]:
    vote, by_region = study("vote", {"family": "categorical"}), [{"by": "region"}]
    clustered = study("y_district", probability={"weight": "weight", "clusters": "district"})
    old, amount = study("y_old", {"probability": False}), study("amount", {"family": "gaussian"})
    thin = study("rare", domains=[{"by": "area"}], models={"selection": "age + sex + C(area)"})
    families = {"y": "binomial", "bmi": "gaussian", "visits": "poisson", "vote": "categorical"}
    clean = study("y", outcomes={name: {"family": each} for name, each in families.items()}, domains=by_region)
    return [
        Case("categories, one biased in B", _one_party_keen, vote, _vote_shares),
        Case("one region biased in B", _one_region_biased, study("y", domains=by_region), partial(means, "y")),
        Case("21% of people in 3 rows of B", _few_old, old, partial(means, "y_old"), "keep"),
        Case("3 clusters in A", _three_districts, clustered, partial(means, "y_district"), "probability.clusters"),
        Case("lognormal mean", lambda rng: _small(rng, "amount"), amount, partial(means, "amount"), "expression"),
        Case(
            "5% in domains of 150 rows",
            lambda rng: _plain(rng, "rare", "area"),
            thin,
            partial(means, "rare", "", "area", False),
        ),
        Case(
            "5% in domains of 600 rows",
            lambda rng: _plain(rng, "rare"),
            study("rare", domains=by_region),
            partial(means, "rare", "", "region", False),
        ),
        Case("clean", _clean, clean, partial(means, "y", "", "region")),
    ]


CASES = {case.name: case for case in (*_who_is_estimated(), *_what_is_independent(), *_tables_and_flags())}
