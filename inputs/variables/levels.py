"""One set of levels for a categorical variable, from the two samples' own spellings and codes."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from surveyblend.errors import Finding, InputError, counted, first_few
from surveyblend.inputs import limits
from surveyblend.inputs.readers.table import Column
from surveyblend.inputs.study.keys import Code
from surveyblend.inputs.validation_rules import Rule, with_label
from surveyblend.inputs.values.categories import Categories, as_categories, fold, level_key, natural_order, spell
from surveyblend.inputs.values.codes import bare_key, code_and_label
from surveyblend.inputs.values.numerals import MISSING_WORDS
from surveyblend.inputs.variables.recoding import Reading, Recoder


def match_levels(
    name: str, readings: Sequence[Reading], recoders: Sequence[Recoder], listed: list[Code] | None = None
) -> list[Reading]:
    stored = [_stored(reading, recoder) for reading, recoder in zip(readings, recoders, strict=True)]
    labels = _labels([reading.column for reading in readings], stored)
    for reading, recoder, read_by, categories in zip(readings, recoders, labels, stored, strict=True):
        if read_by and not reading.column.labels:
            borrowed = first_few(with_label(level, read_by) for level in sorted(categories.levels, key=natural_order))
            message = f"{reading.place} has bare codes, which are read by the other sample's labels: {borrowed}."
            recoder.say("warning", f"{message} Check them against its codebook, and confirm them with a recode.")
    names = [
        [own.get(level_key(level), level) for level in each.levels] for each, own in zip(stored, labels, strict=True)
    ]
    if _match_without_codes(names, listed):
        names = [[code_and_label(each)[1] for each in own] for own in names]
        labels = [{code: code_and_label(each)[1] for code, each in own.items()} for own in labels]
    for reading, recoder, own in zip(readings, recoders, names, strict=True):
        _check_merges(reading.place, own, recoder)
    spelling = _spellings(readings, labels, names, listed)
    matched = sorted(
        {(each, spelling[level_key(each)]) for own in names for each in own if level_key(each) in spelling}
    )
    if respelled := [f'"{old}" as "{new}"' for old, new in matched if old != new]:
        recoders[0].say("note", f'Variable "{name}": read {first_few(respelled, 20)}.')
    # A stored code stays usable in conditions only if it means the same in both samples.
    shared = {code: label for own in labels for code, label in own.items()}
    shared = {code: label for code, label in shared.items() if all(own.get(code, label) == label for own in labels)}
    aliases = {code: level_key(label) for code, label in shared.items()}
    results = []
    for reading, recoder, categories, own in zip(readings, recoders, stored, names, strict=True):
        targets = [spelling.get(level_key(each)) for each in own]
        column = Column(categories.renamed(targets, list(spelling.values())), declared=True, aliases=aliases)
        column = replace(column, title=reading.column.title, lists=reading.column.lists)
        if listed:
            allowed = [position for position, target in enumerate(targets) if target is not None]
            advice = f"Add it to variables.{name}.levels, or recode it."
            recoder.rules.append(
                Rule(
                    "in_set",
                    reading.place,
                    categories,
                    "an undeclared level",
                    advice,
                    allowed,
                    labels=reading.column.labels,
                )
            )
            reading = reading.refusing(categories.where([target is None for target in targets]), column)
        results.append(replace(reading, column=column))
    return results


def _match_without_codes(names: list[list[str]], listed: list[Code] | None) -> bool:
    """Whether more levels match once `(5) Quebec` is `Quebec`. Samples that agree as they are keep their spelling."""
    sides = [*names, list(map(spell, listed))] if listed else names
    as_written, bare = ([set(map(key, own)) for own in sides] for key in (level_key, bare_key))
    return len(set.intersection(*bare)) > len(set.intersection(*as_written))


def _stored(reading: Reading, recoder: Recoder) -> Categories:
    column, stored = reading.column, as_categories(reading.column.values)
    advice = "If it is an identifier, leave it out; otherwise group its values with bands or recode."
    limits.require(len(stored.levels), limits.LEVELS, f"{reading.place}, levels", advice)
    marks = [level.casefold() in MISSING_WORDS for level in stored.levels]
    if column.declared or not any(marks):
        return stored
    rows = counted(int(stored.where(marks).sum()), "row")
    if column.words.any() or all(marks):
        found = first_few(f'"{level}"' for level in np.compress(marks, stored.levels))
        advice = "If it means missing, list it in missing_codes."
        recoder.say("warning", f"{reading.place}: {found} in {rows} is read as a category. {advice}")
        return stored
    recoder.say("warning", f"{reading.place}: NA or a like mark among numeric codes made {rows} missing.")
    return stored.renamed([None if mark else level for level, mark in zip(stored.levels, marks, strict=True)])


def _labels(columns: list[Column], stored: list[Categories]) -> list[dict[str, str]]:
    """A sample with bare codes borrows the other's labels, unless it already holds the labels as text."""
    labels = [dict(column.labels) for column in columns]
    if len({frozenset(map(level_key, each.levels)) for each in stored}) == 1 and not any(labels):
        return labels
    for own, column, categories in zip(labels, columns, stored, strict=True):
        other = next((found for each in columns if each is not column and (found := each.as_codes().labels)), {})
        keys = set(map(level_key, categories.levels))
        if not column.labels and len(keys & set(other)) > len(keys & set(map(level_key, other.values()))):
            own.update(other)
    return labels


def _check_merges(place: str, names: list[str], recoder: Recoder) -> None:
    """Within one file, `male` and `Male` are a slip, but `1.1` and `1.10`, or `a` and `A`, may be two codes."""
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(level_key(name), []).append(name)
    for spellings in groups.values():
        if len(spellings) > 1:
            forms = {fold(_without_point(each)) for each in spellings}
            slip = len(forms) == 1 and len(set(spellings)) == len(spellings)
            slip = slip and (len(spellings[0]) > 2 or not spellings[0].isalpha())
            found = " and ".join(f'"{each}"' for each in spellings)
            if not slip:
                advice = "Say with recode whether they are one level or two."
                raise InputError(Finding("error", f"{place}: two different levels would merge. {advice}", found))
            recoder.say("warning", f"{place}: {found} are merged into one level. If they differ, use recode.")


def _without_point(level: str) -> str:
    return re.sub(r"^([+-]?[0-9]+)[.,]00?$", r"\1", level)


def _spellings(
    readings: Sequence[Reading], labels: list[dict[str, str]], names: list[list[str]], listed: list[Code] | None
) -> dict[str, str]:
    """Each level's key and the spelling to print, in the order to print them. Sample A's spelling comes first."""
    if listed:
        return {level_key(level): spell(level) for level in listed}
    spelling: dict[str, str] = {}
    for own in names:
        for name in sorted(own):
            spelling.setdefault(level_key(name), unicodedata.normalize("NFC", _without_point(name)))
    order = [name for reading, own in zip(readings, names, strict=True) if reading.column.declared for name in own]
    order += [own[code] for own in labels for code in sorted(own, key=natural_order)]
    order += sorted(spelling.values(), key=natural_order)
    return {key: spelling[key] for key in map(level_key, order) if key in spelling}


def with_missing_level(reading: Reading) -> Reading:
    categories = as_categories(reading.column.values)
    name = "(missing)" if "missing" in map(fold, categories.levels) else "Missing"
    codes = np.where(categories.codes < 0, len(categories.levels), categories.codes)
    column = replace(reading.column, values=Categories(codes, (*categories.levels, name)), missing_level=True)
    return replace(reading, column=column)
