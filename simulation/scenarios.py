"""What a simulation study is made of. A scenario is one trial's outcome in one domain."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Response:
    """The linear predictor is intercept + X1 + X2 + 2 X3 + X4, unless `prevalence` sets the intercept."""

    name: str
    family: Literal["gaussian", "binomial"]
    intercept: float = 0.0
    noise: float = 1.0
    prevalence: float | None = None
    bend: float = 0.0  # the coefficient of a square term, which the fitted model lacks
    cluster_sd: float = 0.0
    bias: float = 0.0  # added to Sample B's answers, in standard errors of the difference between the samples


@dataclass(frozen=True)
class Band:
    """A domain like an age group: the people between two quantiles of X2."""

    low: float
    high: float
    borrows: bool = True

    @property
    def label(self) -> str:
        return f"{self.high - self.low:.0%} from q{100 * self.low:g}, {'borrowing' if self.borrows else 'own fit'}"


@dataclass(frozen=True)
class Trial:
    """One way to draw the two samples. Its outcomes share the draws."""

    clusters: int
    households: int
    expected_b: int
    responses: tuple[Response, ...]
    selection_bend: float = 0.0
    bands: tuple[Band, ...] = ()
    contrast: bool = False  # whether to estimate the difference between the first two bands
    bootstrap: int | None = None

    def scenario(self, response: str, domain: str) -> str:
        parts = [response, f"A {self.clusters}x{self.households}", f"B {self.expected_b}"]
        parts += ["selection model wrong"] if self.selection_bend else []
        return "; ".join(parts if domain == "all" else [*parts, domain])


@dataclass(frozen=True)
class Experiment:
    purpose: str
    trials: tuple[Trial, ...]
    replicates: int = 1000
    chunk: int = 50  # replicates in one task, and in one file of saved work
    population_clusters: int = 1000
    household_effect: float = 1.0  # the paper prints 0.5, but its stated margins need 1
