"""Measures how far each figure moved between two runs, in units of how far it may move.

The figures are the measures of the inputs (counts, shares and means, from `profile`) and the headline estimates. Two
sound deliveries of data differ only by sampling error, so a larger change points to a fault, such as lost rows or
swapped codes, or else to a real change in the population.

A figure may move by the larger of two amounts: what chance allows, and what is too little to matter. Chance is judged
by a two-sided test that takes the runs as independent, with Bonferroni's correction for the number of figures.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import pandas as pd
from scipy.special import ndtri, stdtrit

from surveyblend.outputs.monitoring.profile import Measure
from surveyblend.outputs.text import display

# The chance of a false alert, for all the measures of the inputs together, and again for all the headlines.
FALSE_ALERTS = 0.005
LARGEST_SHIFT = 1e6  # stands for an infinite one

# The least changes that matter.
_LEAST_FALL_IN_ROWS = -math.log(0.9)
_LEAST_RISE_IN_ROWS = math.log(1.5)
_LEAST_CHANGE_IN_RATIO = math.log(1.1)
_LEAST_CHANGE_IN_ANGLE = 0.1  # of a share on the arcsine scale, which is 5 points near 50%
_LEAST_CHANGE_IN_BLANKS = 0.02  # of their share, as well as the change in angle
_LEAST_CHANGE_IN_SDS = 0.1
_LEAST_CHANGE_IN_PREVALENCE = 0.01  # of a headline
_LEAST_RELATIVE_CHANGE_IN_MEAN = 0.02  # of a headline
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Shift:
    """How far one figure moved."""

    sample: str  # "probability" or "nonprobability"; empty for a headline
    kind: str  # that of the measure, or "headlines"
    description: str  # such as "the mean of age went from 41.2 to 47.9"
    size: float  # the change over the change allowed; beyond 1 either way, it is an alert


class _Pair(NamedTuple):
    """One measure in the earlier run and in this one."""

    old: Measure
    new: Measure


class _SampleWave(NamedTuple):
    sample: str
    wave: str  # empty in a study without waves


class _Change(NamedTuple):
    """A measure's change, on the scale on which it is tested."""

    amount: float
    se: float
    least_that_matters: float
    number_format: str  # for the measure's own values


_MeasuresByName = dict[str, Measure]  # one sample's in one wave, by `what`


def input_shifts(before: Sequence[Measure], after: Sequence[Measure]) -> list[Shift]:
    """Return a shift for each measure that both profiles have, or that appeared or vanished with a level or wave."""
    pairs = list(_pairs(before, after))
    # A measure that is just as it was, as in a file that was not replaced, is no test.
    test_count = max(sum(pair.old != pair.new for pair in pairs), 1)
    return [_input_shift(pair, significance_level=FALSE_ALERTS / test_count) for pair in pairs]


def _pairs(before: Sequence[Measure], after: Sequence[Measure]) -> Iterator[_Pair]:
    """Pair each wave with its own earlier self, and a new wave with the last that the earlier run had."""
    old_waves = _by_sample_and_wave(before)
    new_waves = _by_sample_and_wave(after)
    last_old_wave = {key.sample: measures for key, measures in old_waves.items()}  # a profile's waves are in order
    for key, new_measures in new_waves.items():
        old_measures = old_waves.get(key) or last_old_wave.get(key.sample, {})
        yield from _pairs_in_wave(old_measures, new_measures)

    # A wave that has vanished shows as a fall of its rows to zero, unless the study has given up waves.
    samples_with_waves = {key.sample for key in new_waves if key.wave}
    for key, old_measures in old_waves.items():
        if key.wave and key not in new_waves and key.sample in samples_with_waves:
            row_counts = [measure for measure in old_measures.values() if measure.kind == "rows"]
            yield from (_Pair(old=count, new=replace(count, value=0.0, se=0.0)) for count in row_counts)


def _by_sample_and_wave(profile: Sequence[Measure]) -> dict[_SampleWave, _MeasuresByName]:
    waves: dict[_SampleWave, _MeasuresByName] = {}
    for measure in profile:
        waves.setdefault(_SampleWave(measure.sample, measure.wave), {})[measure.what] = measure
    return waves


def _pairs_in_wave(old: _MeasuresByName, new: _MeasuresByName) -> list[_Pair]:
    completed_old = _with_absent_levels(old, other_run=new)
    completed_new = _with_absent_levels(new, other_run=old)
    return [
        _Pair(old=completed_old[what], new=measure) for what, measure in completed_new.items() if what in completed_old
    ]


def _with_absent_levels(measures: _MeasuresByName, other_run: _MeasuresByName) -> _MeasuresByName:
    """Return the measures, and a share of zero for each level of their variables that only the other run has."""
    # Any other level of the variable has the right rows and degrees of freedom for the absent one.
    share_by_variable = {measure.of: measure for measure in measures.values() if measure.of}

    completed = dict(measures)
    for what, other in other_run.items():
        if what not in measures and other.of in share_by_variable:
            completed[what] = replace(share_by_variable[other.of], what=what, value=0.0, se=0.0)
    return completed


def _input_shift(pair: _Pair, significance_level: float) -> Shift:
    """Return the shift in a measure. Chance allows what a t test does, with the fewer degrees of freedom."""
    old, new = pair
    kind = "levels" if _level_appeared_or_vanished(old, new) else new.kind
    if old.scale == new.scale == "share":
        change = _change_in_share(old, new)
    elif new.scale in ("count", "ratio"):
        change = _change_in_logarithm(old, new)
    else:
        change = _change_in_mean(old, new)

    critical_t = -float(stdtrit(min(old.df, new.df), significance_level / 2))
    allowed = max(critical_t * change.se, change.least_that_matters)

    subject = f"{new.what} in {new.wave}" if new.wave else new.what
    description = f"{subject} went from {old.value:{change.number_format}} to {new.value:{change.number_format}}"
    return Shift(sample=new.sample, kind=kind, description=description, size=_size(change.amount, allowed))


def _level_appeared_or_vanished(old: Measure, new: Measure) -> bool:
    """Return whether this is the share of a level that has no rows in one of the runs, or in both."""
    return bool(new.of) and (old.value == 0 or new.value == 0)


def _change_in_share(old: Measure, new: Measure) -> _Change:
    """Return the change in 2 arcsin √p. On that scale a share's variance is 1 / effective size, even near 0 or 1."""
    # Both runs take the larger design effect, since a rare level may miss one sample's clusters.
    design_effects = [_design_effect(share) for share in (old, new) if 0 < share.value < 1]
    design_effect = max([1.0, *design_effects])
    old_size = old.rows / design_effect
    new_size = new.rows / design_effect

    # Anscombe's correction depends on the size, so it would move a share that is the same in both runs.
    is_unchanged = old.value == new.value
    is_slight_in_blanks = new.kind == "missingness" and abs(new.value - old.value) <= _LEAST_CHANGE_IN_BLANKS
    amount = 0.0 if is_unchanged or is_slight_in_blanks else _angle(new.value, new_size) - _angle(old.value, old_size)

    return _Change(
        amount=amount,
        se=math.sqrt(1 / old_size + 1 / new_size),
        least_that_matters=0.0 if _level_appeared_or_vanished(old, new) else _LEAST_CHANGE_IN_ANGLE,
        number_format=".1%",
    )


def _design_effect(share: Measure) -> float:
    return share.se**2 * share.rows / (share.value * (1 - share.value))


def _angle(share: float, effective_size: float) -> float:
    """Return the share on the arcsine scale, with Anscombe's correction of 3/8."""
    return 2 * math.asin(math.sqrt((share * effective_size + 3 / 8) / (effective_size + 3 / 4)))


def _change_in_logarithm(old: Measure, new: Measure) -> _Change:
    """Return the relative change in a count or a ratio. Rows may rise further than they may fall, as panels grow."""
    amount = math.log(new.value / old.value) if new.value else -math.inf
    if new.scale == "ratio":
        least_that_matters = _LEAST_CHANGE_IN_RATIO
    elif amount > 0:
        least_that_matters = _LEAST_RISE_IN_ROWS
    else:
        least_that_matters = _LEAST_FALL_IN_ROWS

    return _Change(
        amount=amount,
        se=math.hypot(old.se / old.value, new.se / (new.value or 1)),
        least_that_matters=least_that_matters,
        number_format=",.0f" if old.value >= 30 else ".2f",
    )


def _change_in_mean(old: Measure, new: Measure) -> _Change:
    return _Change(
        amount=new.value - old.value,
        se=math.hypot(old.se, new.se),
        # A constant has no standard deviation, but rounding can still move its mean.
        least_that_matters=max(_LEAST_CHANGE_IN_SDS * min(old.sd, new.sd), _ROUNDING * abs(old.value)),
        number_format=",.4g",
    )


def _size(change: float, allowed: float) -> float:
    """Return the change over the change allowed, as a finite number even if none is allowed."""
    size = change / max(allowed, 1e-300)
    return max(-LARGEST_SHIFT, min(size, LARGEST_SHIFT))


def counterparts(before: pd.DataFrame, after: pd.DataFrame) -> pd.DataFrame:
    """Return the headline table `after`, with each row's counterpart from `before` in columns that end in `_old`.

    In a wave that is new, a domain's counterpart is the same domain in the earlier run's last wave.
    """
    old_domains = after["domain"].tolist()
    last_old_wave = before["wave"].iloc[-1] if "wave" in before else ""
    if last_old_wave:
        old_waves = set(before["wave"])
        for row, wave in enumerate(after["wave"].tolist()):
            if wave not in old_waves:
                # A domain's label begins with its wave's.
                old_domains[row] = last_old_wave + old_domains[row][len(wave) :]

    with_keys = after.assign(domain_old=old_domains, outcome_old=after["outcome"])
    return with_keys.merge(before.add_suffix("_old"), how="left")


def headline_shifts(pairs: pd.DataFrame, levels: tuple[float, float]) -> list[Shift]:
    """Return a shift for each headline that is reliable enough to show in both runs.

    `pairs` is what `counterparts` returns. `levels` are the confidence levels of the earlier run and of this one.
    """
    old_level, new_level = levels
    shown = pairs[(pairs["reliability"] == "show") & (pairs["reliability_old"] == "show")]
    return [
        _headline_shift(row, old_level, new_level, significance_level=FALSE_ALERTS / len(shown))
        for row in shown.itertuples()
    ]


def _headline_shift(row: Any, old_level: float, new_level: float, significance_level: float) -> Shift:
    """Return the shift in a headline. Chance allows what a z test does.

    Each standard error is read from the half of its interval that faces the other estimate. That suits a prevalence
    near 0 or 1, whose interval is not symmetric.
    """
    change = row.estimate - row.estimate_old
    old_limit = row.ci_high_old if change > 0 else row.ci_low_old
    new_limit = row.ci_low if change > 0 else row.ci_high
    old_se = abs(old_limit - row.estimate_old) / ndtri((1 + old_level) / 2)
    new_se = abs(new_limit - row.estimate) / ndtri((1 + new_level) / 2)
    allowed_by_chance = -ndtri(significance_level / 2) * math.hypot(old_se, new_se)

    if row.family == "binomial":
        least_that_matters = _LEAST_CHANGE_IN_PREVALENCE
    else:
        least_that_matters = _LEAST_RELATIVE_CHANGE_IN_MEAN * abs(row.estimate_old)

    old_text = display(row.estimate_old, row.family, row.se)
    new_text = display(row.estimate, row.family, row.se)
    return Shift(
        sample="",
        kind="headlines",
        description=f"{row.outcome} in {row.domain} went from {old_text} to {new_text}",
        size=_size(change, max(allowed_by_chance, least_that_matters)),
    )
