"""How far each measure moved, in units of what it may move: by chance, or by too little to matter."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import pandas as pd
from scipy.special import ndtri, stdtrit

from surveyblend.outputs.monitoring.profile import Measure
from surveyblend.outputs.text import display

# For all the measures of the inputs together, and again for all the headlines.
FALSE_ALERTS = 0.005
_FALL, _RISE = -math.log(0.9), math.log(1.5)  # of the rows
_ANGLE, _POINTS, _SDS, _RATIO = 0.1, 0.02, 0.1, math.log(1.1)


@dataclass(frozen=True)
class Shift:
    sample: str
    kind: str
    words: str
    size: float  # beyond 1 either way, it is an alert


def input_shifts(before: Sequence[Measure], after: Sequence[Measure]) -> list[Shift]:
    pairs = list(_paired(before, after))
    chance = FALSE_ALERTS / max(sum(old != new for old, new in pairs), 1)
    return [_shift(*pair, chance) for pair in pairs]


def _paired(before: Sequence[Measure], after: Sequence[Measure]) -> Iterator[tuple[Measure, Measure]]:
    """A wave stands against its own earlier self, and a new one against the last that there was."""
    old, new = _by_wave(before), _by_wave(after)
    last = {sample: own for (sample, _), own in old.items()}
    for (sample, wave), own in new.items():
        yield from _within_wave(old.get((sample, wave)) or last.get(sample, {}), own)
    for sample, wave in (key for key in old if key not in new and key[1]):
        if any(key[0] == sample and key[1] for key in new):
            yield from (
                (each, replace(each, value=0.0, se=0.0)) for each in old[sample, wave].values() if each.kind == "rows"
            )


def _by_wave(measures: Sequence[Measure]) -> dict[tuple[str, str], dict[str, Measure]]:
    waves: dict[tuple[str, str], dict[str, Measure]] = {}
    for each in measures:
        waves.setdefault((each.sample, each.wave), {})[each.what] = each
    return waves


def _within_wave(old: dict[str, Measure], new: dict[str, Measure]) -> Iterator[tuple[Measure, Measure]]:
    """A level that one side lacks has a share of nil there."""

    def with_nils(own: dict[str, Measure], other: dict[str, Measure]) -> dict[str, Measure]:
        like = {each.of: each for each in own.values() if each.of}
        absent = (each for each in other.values() if each.what not in own and each.of in like)
        return own | {each.what: replace(like[each.of], what=each.what, value=0.0, se=0.0) for each in absent}

    old, new = with_nils(old, new), with_nils(new, old)
    return ((old[what], each) for what, each in new.items() if what in old)


def _shift(old: Measure, new: Measure, chance: float) -> Shift:
    critical, kind, unit = -float(stdtrit(min(old.df, new.df), chance / 2)), str(new.kind), ",.4g"
    if old.scale == new.scale == "share":
        change, se = _on_arcsine_scale(old, new)
        kind, unit = "levels" if new.of and not (old.value and new.value) else kind, ".1%"
        least = 0.0 if kind == "levels" else _ANGLE
        change *= kind != "missingness" or abs(new.value - old.value) > _POINTS
    elif new.scale in ("count", "ratio"):
        change = math.log(new.value / old.value) if new.value else -math.inf
        se, unit = math.hypot(old.se / old.value, new.se / (new.value or 1)), ",.0f" if old.value >= 30 else ".2f"
        least = _RATIO if new.scale == "ratio" else _RISE if change > 0 else _FALL
    else:
        change, se, least = new.value - old.value, math.hypot(old.se, new.se), _SDS * min(old.sd, new.sd)
        least = max(least, 1e-9 * abs(old.value))
    words = f"{new.what}{f' in {new.wave}' * bool(new.wave)} went from {old.value:{unit}} to {new.value:{unit}}"
    return Shift(new.sample, kind, words, _size(change, max(critical * se, least)))


def _size(change: float, allowed: float) -> float:
    return max(-1e6, min(change / max(allowed, 1e-300), 1e6))


def _on_arcsine_scale(old: Measure, new: Measure) -> tuple[float, float]:
    """With Anscombe's 3/8, and the larger design effect, since a rare level may miss one sample's clusters."""
    effects = [each.se**2 * each.rows / (each.value * (1 - each.value)) for each in (old, new) if 0 < each.value < 1]
    sizes = [each.rows / max([1.0, *effects]) for each in (old, new)]
    angles = [
        2 * math.asin(math.sqrt((each.value * size + 3 / 8) / (size + 3 / 4)))
        for each, size in zip((old, new), sizes, strict=True)
    ]
    return (angles[1] - angles[0]) * (old.value != new.value), math.sqrt(1 / sizes[0] + 1 / sizes[1])


def counterparts(before: pd.DataFrame, after: pd.DataFrame) -> pd.DataFrame:
    """Each headline beside its last value, as `_old`. In a new wave, that is the last wave's."""
    domains = after["domain"].tolist()
    if "wave" in before and (last := before["wave"].iloc[-1]):
        known = set(before["wave"])
        waves = after["wave"].tolist()
        domains = [
            each if wave in known else last + each[len(wave) :] for each, wave in zip(domains, waves, strict=True)
        ]
    old = before.add_suffix("_old")
    return after.assign(domain_old=domains, outcome_old=after["outcome"]).merge(old, how="left")


def headline_shifts(pairs: pd.DataFrame, levels: tuple[float, float]) -> list[Shift]:
    """By the halves of the intervals that face each other, which suits a prevalence near a limit."""
    pairs = pairs[(pairs["reliability"] == "show") & (pairs["reliability_old"] == "show")]
    shifts = []
    for row in pairs.itertuples():
        change, errors = row.estimate - row.estimate_old, []
        facing = (row.ci_high_old, row.ci_low) if change > 0 else (row.ci_low_old, row.ci_high)
        for estimate, limit, level in zip((row.estimate_old, row.estimate), facing, levels, strict=True):
            errors.append((limit - estimate) / ndtri((1 + level) / 2))
        noise = -ndtri(FALSE_ALERTS / len(pairs) / 2) * math.hypot(*errors)
        least = _POINTS * (0.5 if row.family == "binomial" else abs(row.estimate_old))
        old, new = (display(each, row.family, row.se) for each in (row.estimate_old, row.estimate))
        words = f"{row.outcome} in {row.domain} went from {old} to {new}"
        shifts.append(Shift("", "headlines", words, _size(change, max(noise, least))))
    return shifts
