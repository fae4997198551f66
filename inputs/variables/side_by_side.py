"""Each variable and outcome in both samples, for a person to compare."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from surveyblend.estimators.numerics.arrays import Bools, Floats
from surveyblend.inputs.samples import Samples
from surveyblend.inputs.values.categories import Categories, Values, is_missing, on_rows

_HEADINGS = ["variable", "level", "rows in A", "A, weighted", "rows in B", "B"]
_MOST_LEVELS = 40


def side_by_side(samples: Samples, most_lines: int | None) -> tuple[list[str], list[list[str]]]:
    """Headings and rows. Past `most_lines`, each variable or question gets one line: where the samples differ most."""
    blocks = list(_blocks(samples))
    if most_lines is None or sum(len(rows) for _, rows in blocks) <= most_lines:
        return _HEADINGS, [row for _, rows in blocks for row in rows]
    questions: dict[str, list[list[str]]] = {}
    for entry, rows in blocks:
        category = rows[0][0].removeprefix(f"{entry}=").removesuffix(" (outcome)") if rows else ""
        entry = (
            f"{entry} (variable)" if entry in samples.plan.study.outcomes and rows and rows[0][0] == entry else entry
        )
        named = rows and rows[0][0].startswith(f"{entry}=")
        questions.setdefault(entry, []).extend(
            [category if named and row[1] == "(mean)" else row[1], *row[2:]] for row in rows
        )
    lines, shares = [], {each.entry for each in samples.answers if each.family == "binomial"}
    for entry, rows in questions.items():
        answers = [row for row in rows if row[0] not in ("(missing)", "(sd)") and row[4]] or [[""] * 5]
        widest = max(answers, key=lambda row: abs(_number(row[2]) - _number(row[4])))
        missing = next((row for row in rows if row[0] == "(missing)"), [""] * 5)
        level, shown = widest[0], [widest[2], widest[4]]
        if entry in shares:
            level, shown = level.replace("(mean)", "cases"), [each and f"{_number(each):.1%}" for each in shown]
        lines.append([entry, level if len(level) <= 24 else level[:23] + "…", *shown, missing[2], missing[4]])
    return ["variable or outcome", "furthest apart", "A", "B", "missing, A", "missing, B"], lines


def _number(shown: str) -> float:
    return float(shown.rstrip("%").replace(",", "") or 0)


def _blocks(samples: Samples) -> Iterator[tuple[str, list[list[str]]]]:
    """By key in the study. Over the rows that `keep` leaves, before any are dropped for missing values."""
    weights = samples.design.numbers.get(samples.plan.study.probability.weight, np.full(samples.a.table.length, np.nan))
    pairs: list[tuple[str, Values | None, Values]] = [
        (name, column.values, samples.b.variables[name].values) for name, column in samples.a.variables.items()
    ]
    pairs += [(f"{each.name} (outcome)", each.a, each.b) for each in samples.answers]
    entries = [*samples.a.variables, *(each.entry for each in samples.answers)]
    for entry, (name, a, b) in zip(entries, pairs, strict=True):
        in_b = _summary(b, samples.b.kept, np.ones(len(b)))
        in_a = {} if a is None or samples.plan.study.margins_only else _summary(a, samples.a.kept, weights)
        levels = [level for level in in_b if any(own.get(level, ["0"])[0] != "0" for own in (in_a, in_b))]
        shown = levels[:_MOST_LEVELS] + levels[max(_MOST_LEVELS, len(levels) - 1) :]
        rows = [["" if at else name, level, *in_a.get(level, ["", ""]), *in_b[level]] for at, level in enumerate(shown)]
        if hidden := levels[_MOST_LEVELS:-1]:
            rows.append(["", f"({len(hidden):,} more levels)", "", "", "", ""])
        yield entry, rows


@np.errstate(all="ignore")
def _summary(values: Values, kept: Bools, weights: Floats) -> dict[str, list[str]]:
    values, weights = on_rows(values, np.flatnonzero(kept)), weights[kept]
    missing, total = is_missing(values), weights.sum()
    if isinstance(values, Categories):
        shares = zip(values.levels, values.counts(), values.counts(weights) / total, strict=True)
        rows = {level: [f"{count:,.0f}", _shown(share, ".1%")] for level, count, share in shares}
    else:
        present, own = values[~missing], weights[~missing]
        mean = (own * present).sum() / own.sum()
        deviation = np.sqrt((own * (present - mean) ** 2).sum() / own.sum())
        rows = {"(mean)": [f"{len(present):,}", _shown(mean, ",.4g")], "(sd)": ["", _shown(deviation, ",.4g")]}
    return rows | {"(missing)": [f"{missing.sum():,}", _shown(weights[missing].sum() / total, ".1%")]}


def _shown(value: float, form: str) -> str:
    return format(value, form) if np.isfinite(value) else ""
