"""`surveyblend simulate monitoring`: how often a second delivery raises an alert, when it is sound and when it is not.

A delivery is one draw of both samples from the 400,000 adults of `people.py`. Each replicate runs a study on two
independent deliveries, and compares their inputs and headline figures as a monitored run compares itself with the last.
Some scenarios first spoil the second delivery, as a supplier might.

The measure is the share of replicates with an alert. A failure is more than a few per cent for a sound delivery, which
differs from the first by sampling error alone, or much less than 100% for a spoilt one.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from surveyblend import pipeline
from surveyblend.inputs.study.loading import parse_study
from surveyblend.inputs.validation_rules import judge_directly
from surveyblend.outputs.monitoring.comparison import judged
from surveyblend.outputs.monitoring.profile import Measure, profile_of
from surveyblend.outputs.monitoring.shifts import counterparts, headline_shifts, input_shifts
from surveyblend.simulation import people
from surveyblend.simulation.coverage import SamplePair
from surveyblend.simulation.shares import mean_over_replicates

_OUTCOMES = {
    "smokes": people.binomial(),
    "y_district": people.binomial(),
    "rare": people.binomial(),
    "amount": {"family": "gaussian"},
}
_COLUMNS = (*_OUTCOMES, "district", "area")
_LEVEL = 0.95  # of both runs' intervals


def _draw_unclustered(rng: np.random.Generator, rows_a: int, rows_b: int) -> SamplePair:
    return SamplePair(people.sample_a(rng, *_COLUMNS, rows=rows_a), people.sample_b(rng, *_COLUMNS, rows=rows_b))


def _draw_clustered(rng: np.random.Generator) -> SamplePair:
    """Return a Sample A from 20 districts, with people over 60 oversampled, and a Sample B from 40 districts."""
    everyone = people.population()
    in_districts_of_a = np.isin(everyone["district"], rng.choice(people.DISTRICTS, 20, replace=False))
    in_districts_of_b = np.isin(everyone["district"], rng.choice(people.DISTRICTS, 40, replace=False))

    chance_within_district = np.where(everyone["age"] > 60, 0.05, 0.0125)
    drawn = np.flatnonzero(in_districts_of_a & (rng.random(people.SIZE) < chance_within_district))
    weights = (people.DISTRICTS / 20) / chance_within_district[drawn]
    a = everyone[[*people.COVARIATES, *_COLUMNS]].take(drawn).assign(weight=weights).reset_index(drop=True)
    return SamplePair(a, people.sample_b(rng, *_COLUMNS, appeal=in_districts_of_b))


class _Design(NamedTuple):
    """A way to draw deliveries, with the sections of the study that declare it."""

    name: str
    draw: Callable[[np.random.Generator], SamplePair]
    sections: dict[str, Any]
    tries_faults: bool = False


_DESIGNS = (
    _Design("A 1,000 and B 2,000", partial(_draw_unclustered, rows_a=1000, rows_b=2000), {}, tries_faults=True),
    _Design("A 250 and B 300", partial(_draw_unclustered, rows_a=250, rows_b=300), {}),
    _Design(
        "both clustered",
        _draw_clustered,
        {"probability": {"weight": "weight", "clusters": "district"}, "nonprobability": {"clusters": "district"}},
    ),
)


def _spoilt_versions(delivery: SamplePair) -> dict[str, SamplePair]:
    """Return the delivery with each fault in turn, by the name of the scenario."""
    a, b = delivery
    return {
        "B lacks a fifth of its rows": SamplePair(a, b.head(len(b) * 4 // 5)),
        "B's codes for sex are swapped": SamplePair(a, b.assign(sex=np.where(b["sex"] == "F", "M", "F"))),
        "B's codes for an outcome are swapped": SamplePair(a, b.assign(smokes=1 - b["smokes"])),
        "a tenth of B's answers are blank": SamplePair(a, b.assign(smokes=b["smokes"].mask(b.index % 10 == 0))),
        "A's weights are a quarter larger": SamplePair(a.assign(weight=a["weight"] * 1.25), b),
    }


def run_chunk(seed: int, start: int, stop: int) -> pd.DataFrame:
    """Return whether each scenario alerted, in the replicates numbered from `start` up to but not including `stop`."""
    rows = []
    for replicate in range(start, stop):
        for position, design in enumerate(_DESIGNS):
            rng = np.random.default_rng([seed, replicate, position])
            for scenario, alerted in _alerts_by_scenario(design, rng).items():
                rows.append({"scenario": scenario, "replicate": replicate, "alerted": alerted})
    return pd.DataFrame(rows)


def _alerts_by_scenario(design: _Design, rng: np.random.Generator) -> dict[str, bool]:
    baseline = _run(design.draw(rng), design)
    second_delivery = design.draw(rng)

    deliveries = {f"sound: {design.name}": second_delivery}
    if design.tries_faults:
        deliveries |= _spoilt_versions(second_delivery)
    return {scenario: _raises_alert(baseline, _run(delivery, design)) for scenario, delivery in deliveries.items()}


class _Run(NamedTuple):
    """What monitoring compares between two runs."""

    profile: list[Measure]  # summaries of the inputs, such as counts of rows and shares of levels
    headline: pd.DataFrame


def _run(delivery: SamplePair, design: _Design) -> _Run:
    """Run the study stage by stage, since `surveyblend.estimate` does not return the samples that a profile needs."""
    domains = [{"by": "sex"}, {"by": "area"}]
    study = parse_study(people.make_study(_OUTCOMES, domains=domains, population_size=None, **design.sections), "study")

    validated = pipeline.validate(study, {}, {"probability": delivery.a, "nonprobability": delivery.b})
    harmonised = pipeline.harmonise(validated)
    fitted = pipeline.fit(harmonised)
    estimates = pipeline.combine(fitted, pipeline.estimate_cells(fitted), None)
    headline = pipeline.build_tables(harmonised, estimates, lambda _: fitted.fits).tables["headline"]
    return _Run(profile_of(validated.samples, harmonised.analysis.design), headline)


def _raises_alert(baseline: _Run, latest: _Run) -> bool:
    shifts_of_inputs = input_shifts(baseline.profile, latest.profile)
    shifts_of_figures = headline_shifts(counterparts(baseline.headline, latest.headline), (_LEVEL, _LEVEL))
    _verdicts, alerts = judged(shifts_of_inputs + shifts_of_figures, judge_directly, "")
    return bool(alerts)


def summarise(replicates: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each scenario, with the share of replicates that alerted and its Monte Carlo error."""
    return pd.DataFrame(
        {"scenario": scenario, "replicates": len(runs), **mean_over_replicates("alerted", runs["alerted"])}
        for scenario, runs in replicates.groupby("scenario", sort=False)
    )
