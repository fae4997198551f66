"""Splits a study's domains by wave. A wave that Sample A lacks takes its covariates from the latest earlier one."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from surveyblend.errors import Finding, InputError, counted, first_few
from surveyblend.estimators.analysis import Domain, Outcome, Rows, Wave
from surveyblend.estimators.numerics.arrays import Ints
from surveyblend.inputs import limits
from surveyblend.inputs.samples import Samples
from surveyblend.inputs.values.categories import as_categories

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def by_wave(samples: Samples, domains: Sequence[Domain]) -> tuple[tuple[Wave, ...], tuple[Domain, ...]]:
    study, name = samples.plan.study, samples.plan.wave_variable
    assert study.waves is not None and name is not None
    levels = as_categories(samples.b.variables[name].values).levels
    in_a, in_b = samples.waves(samples.a), samples.waves(samples.b)[samples.b.in_use.rows]
    surveyed = np.unique(in_a[samples.a.in_use.rows])
    present = np.union1d(surveyed, in_b).tolist()
    if study.has_a and not np.isin(surveyed, in_b).any():
        found = "; ".join(
            f"{side}: {first_few(levels[at] for at in own)}" for side, own in (("A", surveyed), ("B", np.unique(in_b)))
        )
        raise InputError(Finding("error", f'The samples share no wave of "{name}". Match them with recode.', found))
    if not samples.plan.variables[name].levels and any(_order_unclear(levels[at]) for at in present):
        raise InputError(f"The order of the waves is not clear from their names. List it in variables.{name}.levels.")
    limits.require(len(present) * len(domains), limits.DOMAINS, "Domains in all waves")
    labels = {at: f"{study.waves.variable}={levels[at]}" for at in present}
    reference = {at: int(surveyed[max(np.searchsorted(surveyed, at, side="right") - 1, 0)]) for at in present}
    made: dict[str, dict[int, Rows]] = {}

    def split(rows: Rows) -> dict[int, Rows]:
        if rows.key not in made:
            a, b = _grouped(rows.a, in_a, len(levels)), _grouped(rows.b, in_b, len(levels))
            made[rows.key] = {at: Rows(f"{labels[at]}: {rows.key}", a[reference[at]], b[at]) for at in present}
        return made[rows.key]

    times = _times([levels[at] for at in present], present)
    waves = tuple(
        Wave(labels[at], split(domains[0].rows)[at], labels[reference[at]], time)
        for at, time in zip(present, times, strict=True)
    )
    return waves, tuple(
        replace(
            each,
            label=f"{labels[at]} & {each.label}" if each.grouping else labels[at],
            rows=split(each.rows)[at],
            fit_rows=split(each.fit_rows)[at],
            outcome_fit_rows=split(each.outcome_fit_rows)[at],
            wave=labels[at],
        )
        for at in present
        for each in domains
    )


def _grouped(rows: Ints, waves: Ints, count: int) -> list[Ints]:
    own = waves[rows]
    return np.split(rows[own.argsort(kind="stable")], np.bincount(own, minlength=count).cumsum()[:-1])


def _order_unclear(name: str) -> bool:
    """Names of months sort by the alphabet, and 11/2025 or Q3 2025 by the wrong number."""
    numbers = re.findall(r"\d+", name)
    return any(word[:3] in _MONTHS for word in re.findall("[a-z]+", name.casefold())) or (
        len(numbers) > 1 and len(numbers[0]) != 4
    )


def _times(names: Sequence[str], positions: Sequence[int]) -> list[float]:
    """Dates, months, quarters and whole numbers keep their gaps. The shortest gap is one step."""
    times = np.array(positions, dtype=float)
    years = all(re.fullmatch(r"(19|20)\d\d", name) for name in names)
    for pattern, steps in (
        (r"(\d{4})\W?(0[1-9]|1[0-2])\W?([0-3]\d)(?: 00:00:00)?", (365.25, 365.25 / 12, 1)),
        (r"(\d{4})[-_/.M]?(0[1-9]|1[0-2])", (12, 1)),
        (r"(\d{4})[-_ ]?[Qq]([1-4])", (4, 1)),
        (r"(\d+)" if years else r"(\d\d)(0[1-9]|1[0-2])", (1,) if years else (12, 1)),
        (r"\D*(\d+)", (1,)),
    ):
        if all(found := [re.fullmatch(pattern, name) for name in names]):
            times = np.array([list(map(float, each.groups())) for each in found if each]) @ steps
            break
    if len(times) < 2 or (np.diff(times) <= 0).any():
        return list(map(float, range(len(times))))
    return list((times - times[0]) / np.diff(times).min())


def unknown_drifts(samples: Samples, waves: Sequence[Wave], outcomes: Sequence[Outcome]) -> Iterator[Finding]:
    study = samples.plan.study
    for outcome in (each for each in outcomes if len(waves) > 1 and not each.derived_from):
        name, y = outcome.question, outcome.a
        if study.drift(name) is None and (study.outcomes[name].bias or (study.anchors and y is not None)):
            own = [wave.everyone for wave in waves if wave.reference == wave.label and y is not None]
            both = sum(
                np.isfinite(y[rows.a]).any() and np.isfinite(outcome.b[rows.b]).any() for rows in own if y is not None
            )
            if both < 3:
                message = (
                    f'Both samples have "{name}" in {counted(int(both), "wave")}, and it takes three to estimate how'
                )
                advice = "State it in waves.drift: 0.05 lets the odds of a prevalence's bias move by about 5% a wave."
                yield Finding("error", f"{message} Sample B's bias drifts. {advice}")
