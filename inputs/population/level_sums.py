"""Searches one column of a table of counts for levels that are sums of other levels, whatever they are called.

total_rows.py says what makes such a level a total, and count_table.py defines keys and groups.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from surveyblend.estimators.numerics.arrays import Bools, Floats, Ints
from surveyblend.inputs.population.count_table import CountTable, Key
from surveyblend.inputs.population.total_signs import (
    LARGEST_MISS,
    allowed_miss,
    chances_of_match,
    is_named_total,
    joint_chance,
    may_name_total,
    rounding_error,
)

_BEYOND_CHANCE = 1e-5  # the chance that any of the sums tried matches so well by accident
_UNLIKELY = 1e-3  # the same, for a level that is only suspected
# The parts of a subtotal are sought in three ways, each among at most this many levels.
_MOST_LEVELS_FOR_EVERY_SUBSET = 12
_MOST_LEVELS_FOR_REGRESSION = 60
_MOST_LEVELS_FOR_RUNS = 300
_MOST_GROUPS_IN_REGRESSION = 500


class _Match(NamedTuple):
    """A level that equals the sum of some others, its parts."""

    code: int
    rows: Bools  # the level's, in the groups that have a part
    part_rows: Bools
    part_count: int
    chances: Floats  # by group, of so good a match by accident


class ColumnSearch:
    """Looks for the levels of one key that are sums of others. Each that it finds is set aside, and it looks again."""

    def __init__(self, table: CountTable, key: Key, counts: Floats) -> None:
        self._key = key
        self._rounding_unit = table.rounding_unit
        self._counts = counts
        self.is_total = np.zeros(len(counts), dtype=bool)
        self.suspected = {code for code, name in enumerate(key.names) if is_named_total(name)}

    def find_sums(self, groups: Ints) -> None:
        """Mark the totals that hold within these groups."""
        while self._find_sums_of_all_others(groups) or self._find_subtotals(groups):
            pass

    def _find_sums_of_all_others(self, groups: Ints) -> bool:
        """Return whether any was found. All the levels are screened in one pass, since there may be thousands."""
        codes = self._key.codes
        others = np.bincount(groups, self._counts)[groups] - self._counts
        is_compared = (self._counts > 0) & (others > 0)
        sums = np.bincount(codes, self._counts * is_compared)
        misses = np.bincount(codes, np.abs(self._counts - others) * is_compared)
        is_near = (sums > 0) & (misses <= LARGEST_MISS * sums)

        matches = []
        is_claimed = np.zeros(len(codes), dtype=bool)  # of two equal levels, only one can be the other's total
        by_name = sorted(np.flatnonzero(is_near).tolist(), key=lambda code: not may_name_total(self._key.names[code]))
        for code in by_name[:_MOST_LEVELS_FOR_RUNS]:
            match = self._match(groups, code, part_codes=np.delete(np.arange(len(sums)), code))
            if match and not is_claimed[match.rows].any():
                matches.append(match)
                is_claimed |= match.part_rows

        # Where each region has a total under its own name, those totals are one piece of evidence.
        if len(matches) > 1 and self._covers_the_table(matches):
            return self._judge(matches, sums_tried=1)
        verdicts = [self._judge([match], sums_tried=len(sums)) for match in matches]
        return any(verdicts)

    def _find_subtotals(self, groups: Ints) -> bool:
        """Return whether any was found. A subtotal shows only by how its parts vary, which takes several groups."""
        level_totals = np.bincount(self._key.codes, self._counts)
        codes = np.flatnonzero(level_totals)
        if len(codes) > _MOST_LEVELS_FOR_RUNS or groups.max() == 0:
            return False

        largest_groups = self._largest_groups(groups)[codes]
        was_found = False
        for position in np.argsort(level_totals[codes], kind="stable").tolist():
            totals = np.bincount(self._key.codes, self._counts)[codes].astype(float)
            subsets = _subsets_to_try(largest_groups, totals, position)
            sums_tried = len(subsets) * len(codes)
            for subset in _nearest_subsets(subsets, largest_groups, position):
                match = self._match(groups, int(codes[position]), part_codes=codes[subset])
                was_found |= match is not None and self._judge([match], sums_tried)
        return was_found

    def _largest_groups(self, groups: Ints) -> Floats:
        """Return the counts as an array of levels by groups, for the largest groups only."""
        chosen = np.argsort(-np.bincount(groups, self._counts), kind="stable")[:_MOST_GROUPS_IN_REGRESSION]
        return self._by_level_and_group(groups, np.sort(chosen))

    def _by_level_and_group(self, groups: Ints, chosen_groups: Ints) -> Floats:
        rows = np.isin(groups, chosen_groups)
        counts = np.zeros((len(self._key.levels), len(chosen_groups)))
        np.add.at(counts, (self._key.codes[rows], np.searchsorted(chosen_groups, groups[rows])), self._counts[rows])
        return counts

    def _match(self, groups: Ints, code: int, part_codes: Ints) -> _Match | None:
        """Return the match of a level with the sum of these parts; None if they are too far apart."""
        is_part = np.isin(self._key.codes, part_codes) & (self._counts > 0)
        rows = (self._key.codes == code) & (self._counts > 0) & np.isin(groups, groups[is_part])
        if not rows.any():
            return None
        counts = self._by_level_and_group(groups, np.unique(groups[rows]))
        sums = counts[code]
        parts = counts[part_codes][counts[part_codes].any(axis=1)]

        rounding = self._rounding_unit * float(rounding_error(len(parts))) * len(sums)
        is_named = is_named_total(self._key.names[code])
        if np.abs(sums - parts.sum(axis=0)).sum() > allowed_miss(sums.sum(), rounding, is_named):
            return None
        part_rows = is_part & np.isin(groups, groups[rows])
        return _Match(code, rows, part_rows, len(parts), chances_of_match(sums, parts, self._rounding_unit))

    def _covers_the_table(self, matches: Sequence[_Match]) -> bool:
        is_covered = np.any([match.rows | match.part_rows for match in matches], axis=0)
        return not self._counts[~is_covered].any()

    def _judge(self, matches: Sequence[_Match], sums_tried: int) -> bool:
        """Set the matching levels aside if they are surely totals, and return whether they are."""
        names = [self._key.names[match.code] for match in matches]
        is_sure = all(map(is_named_total, names))

        # Two equal levels may be the two sexes, or two years, but neither is the other's total.
        if not is_sure and max(match.part_count for match in matches) > 1:
            is_grand_total = self._covers_the_table(matches)
            chance = joint_chance(np.concatenate([match.chances for match in matches]))
            chance *= 1 if is_grand_total else sums_tried
            is_sure = chance < _BEYOND_CHANCE or (is_grand_total and all(map(may_name_total, names)))
            if is_grand_total or chance < _UNLIKELY:
                self.suspected.update(match.code for match in matches)

        if is_sure:
            for match in matches:
                self.is_total |= match.rows
                self._counts = np.where(match.rows, 0, self._counts)
        return is_sure


def _subsets_to_try(counts: Floats, level_totals: Floats, position: int) -> Bools:
    """Return sets of smaller levels that the level at `position` may be the sum of, with a line of flags for each.

    `counts` is an array of levels by groups, with the levels in the file's order.
    """
    is_smaller = (level_totals > 0) & (level_totals < level_totals[position])
    smaller = np.flatnonzero(is_smaller)
    if len(smaller) <= _MOST_LEVELS_FOR_EVERY_SUBSET:
        subsets = np.zeros((2 ** len(smaller), len(level_totals)), dtype=bool)
        subsets[:, smaller] = (np.arange(len(subsets))[:, None] >> np.arange(len(smaller))) & 1
        return subsets

    # A subtotal is usually printed just above or below its parts, so each run from it to another level is tried.
    positions = np.arange(len(level_totals))
    first = np.minimum(positions, position)[:, None]
    last = np.maximum(positions, position)[:, None]
    runs: Bools = (first <= positions) & (positions <= last) & is_smaller
    if len(smaller) > min(_MOST_LEVELS_FOR_REGRESSION, counts.shape[1]):
        return runs

    # Wherever its parts stand, its regression on the other levels has coefficients of 1 for them and 0 for the rest.
    by_regression = np.zeros(len(level_totals), dtype=bool)
    by_regression[smaller] = np.linalg.lstsq(counts[smaller].T, counts[position], rcond=None)[0] > 0.5
    return np.vstack([runs, by_regression])


def _nearest_subsets(subsets: Bools, counts: Floats, position: int) -> Iterator[Bools]:
    """Yield the set of two or more levels whose sum is nearest to the level at `position`, if any is near."""
    level_totals = counts.sum(axis=1)
    largest_miss = LARGEST_MISS * level_totals[position]
    near = subsets[
        (subsets.sum(axis=1) > 1) & (np.abs(subsets @ level_totals - level_totals[position]) <= largest_miss)
    ]
    misses = np.abs(near @ counts - counts[position]).sum(axis=1)
    if len(near) and misses.min() <= largest_miss:
        yield near[misses.argmin()]
