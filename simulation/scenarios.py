"""The terms in which an experiment on the paper's population is described. `experiments.py` lists the experiments.

An experiment has trials. A trial is one way to draw the two samples, and has responses (its outcomes) and perhaps bands
(its domains). A scenario is one trial's response in one domain, and is a row of the summary for each estimator.
X1 to X4 are the population's covariates: two normal and two binary.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

EVERYONE = "all"  # the label of the domain that is the whole population


@dataclass(frozen=True)
class Response:
    """How an outcome is generated. Its linear predictor is intercept + X1 + X2 + 2 X3 + X4, plus any terms below."""

    name: str
    family: Literal["gaussian", "binomial"]
    intercept: float = 0.0
    noise: float = 1.0  # the standard deviation of a gaussian outcome's error
    prevalence: float | None = None  # if given, the intercept is the one that gives this prevalence
    square_coefficient: float = 0.0  # of a square term in X1, which the fitted outcome model lacks
    cluster_sd: float = 0.0  # of a random effect of the person's cluster
    bias: float = 0.0  # added to Sample B's answers, in standard errors of the difference between the samples


@dataclass(frozen=True)
class Band:
    """A domain like an age group: the people between two quantiles of X2."""

    low: float  # as a share, so 0.5 is the median
    high: float
    borrows: bool = True  # whether its models are fitted on everyone, and not on its own rows alone

    @property
    def label(self) -> str:
        """Return the domain's label, such as "20% from q40, borrowing"."""
        fit = "borrowing" if self.borrows else "own fit"
        return f"{self.high - self.low:.0%} from q{100 * self.low:g}, {fit}"


@dataclass(frozen=True)
class Trial:
    """One way to draw the two samples. Its responses share the draws."""

    clusters: int  # in Sample A
    households: int  # in each of those clusters; one person is drawn from each
    expected_b: int  # Sample B's expected size
    responses: tuple[Response, ...]
    selection_square_coefficient: float = 0.0  # of a square term in X1, which the fitted selection model lacks
    bands: tuple[Band, ...] = ()
    contrast: bool = False  # whether to estimate the difference between the first two bands
    bootstrap: int | None = None  # the number of bootstrap draws; give it in all of an experiment's trials, or in none

    def scenario(self, response: str, domain: str) -> str:
        """Return the scenario's name, such as "binary; A 50x5; B 250", from a response's name and a domain's label."""
        parts = [response, f"A {self.clusters}x{self.households}", f"B {self.expected_b}"]
        if self.selection_square_coefficient:
            parts.append("selection model wrong")
        if domain != EVERYONE:
            parts.append(domain)
        return "; ".join(parts)


@dataclass(frozen=True)
class Experiment:
    """One study: its trials, and the population that they all sample."""

    purpose: str  # as `surveyblend simulate list` shows it
    trials: tuple[Trial, ...]
    replicates: int = 1000  # unless the user asks for another number
    chunk: int = 50  # replicates in one task, and in one file of saved work
    population_clusters: int = 1000  # each of about 600 people
    # The coefficient of household size in the covariates' means. The paper prints 0.5, but its stated margins need 1.
    household_effect: float = 1.0
