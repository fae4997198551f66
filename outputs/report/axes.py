"""The geometry that the report's plots share: an axis, its ticks, and an interval drawn along it.

The plots are SVG that stretches with the page, so a position is a percentage of the axis, from its low end.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

_MOST_STEPS = 5  # between the ticks of an axis


class Span(NamedTuple):
    """An estimate and the limits of its interval."""

    estimate: float
    low: float
    high: float


class Tick(NamedTuple):
    """A round value on an axis."""

    position: float
    label: str


class Mark(NamedTuple):
    """The positions at which a span is drawn: a line from `start` to `end`, and a dot at `point`."""

    point: float | None  # None if the estimate lies off the axis
    start: float
    end: float
    is_cut: bool  # whether the interval runs off the axis


@dataclass(frozen=True)
class Axis:
    """A linear scale from `low` to `high`."""

    low: float
    high: float

    def position(self, value: float) -> float:
        """Return how far along the axis a value lies, as a percentage with one decimal."""
        return round(float(100 * (value - self.low) / (self.high - self.low)), 1)

    def mark(self, span: Span) -> Mark:
        """Return where to draw a span. Its line stops at the ends of the axis."""
        is_on_axis = self.low <= span.estimate <= self.high
        return Mark(
            point=self.position(span.estimate) if is_on_axis else None,
            start=self.position(self._clipped(span.low)),
            end=self.position(self._clipped(span.high)),
            is_cut=span.low < self.low or span.high > self.high,
        )

    def ticks(self, family: str) -> list[Tick]:
        """Return ticks at round values. Those of a prevalence, whose family is "binomial", are percentages."""
        # The step is 1, 2 or 5 times a power of ten: the smallest that does not give too many ticks.
        length = self.high - self.low
        magnitude = 10 ** math.floor(math.log10(length / 4))
        round_steps = [magnitude * multiple for multiple in (1, 2, 5, 10)]
        step = next(step for step in round_steps if length / step <= _MOST_STEPS)

        ticks = []
        for count in range(math.ceil(self.low / step), math.floor(self.high / step) + 1):
            value = count * step
            label = f"{100 * value:.6g}%" if family == "binomial" else f"{value:,.10g}"
            ticks.append(Tick(self.position(value), label))
        return ticks

    def _clipped(self, value: float) -> float:
        return min(max(value, self.low), self.high)
