"""The experiments of `surveyblend simulate` that use the paper's population. docs/simulation.md has their results.

The population has about 600,000 people in 1,000 clusters (see `population.py`). `Trial(50, 20, 1000, responses)` draws
a Sample A of 50 clusters with 20 people in each and a Sample B of about 1,000, and generates those outcomes.

Every experiment measures each estimator's bias, its coverage, its estimated over its empirical standard error, and its
efficiency (see `summary.py`). A failure is a headline whose coverage is well below 95%, or whose efficiency against the
best single estimator is well below 1. The comment on each experiment says what else it would reveal.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import product

from surveyblend.simulation.scenarios import Band, Experiment, Response, Trial

# The paper's three outcomes. The number in a name is the variance of the error.
NORMAL_1 = Response("normal-1", "gaussian", intercept=5)
NORMAL_9 = Response("normal-9", "gaussian", noise=3)
BINARY = Response("binary", "binomial", intercept=-4)


def _with_prevalence(prevalence: float) -> Response:
    return Response(f"prevalence {prevalence:.0%}", "binomial", prevalence=prevalence)


def _with_wrong_model(response: Response) -> Response:
    return replace(response, name=f"{response.name}, outcome model wrong", square_coefficient=0.6)


def _with_cluster_effect(response: Response) -> Response:
    return replace(response, name=f"{response.name}, clustered", cluster_sd=0.7)


def _with_bias(response: Response, bias: int) -> Response:
    return replace(response, name=f"{response.name}, bias {bias} SE", bias=bias)


def _papers_trials(*responses: Response) -> tuple[Trial, ...]:
    """Return the paper's twelve combinations of sample sizes."""
    sizes = product((200, 50), (20, 5), (4000, 1000, 250))
    return tuple(Trial(clusters, households, expected_b, responses) for clusters, households, expected_b in sizes)


def _robustness_trials() -> tuple[Trial, ...]:
    common = _with_prevalence(0.3)
    responses = (NORMAL_1, _with_wrong_model(NORMAL_1), common, _with_wrong_model(common))
    return Trial(200, 20, 1000, responses), Trial(200, 20, 1000, responses, selection_square_coefficient=0.5)


def _domain_trials() -> tuple[Trial, ...]:
    responses = tuple(_with_prevalence(prevalence) for prevalence in (0.3, 0.08, 0.02))
    bands_about_the_median = tuple(
        Band(low=0.5 - share / 2, high=0.5 + share / 2, borrows=borrows)
        for share, borrows in product((0.5, 0.2, 0.05, 0.02), (True, False))
    )
    return (
        Trial(50, 20, 1000, responses, bands=bands_about_the_median),
        Trial(200, 20, 4000, responses, bands=bands_about_the_median),
    )


def _clustered_trials() -> tuple[Trial, ...]:
    responses = (_with_cluster_effect(NORMAL_9), _with_cluster_effect(BINARY))
    return Trial(50, 20, 1000, responses), Trial(50, 20, 4000, responses)


def _disagreement_trials() -> tuple[Trial, ...]:
    biases = (0, 1, 2, 3, 4, 6, 10)
    responses = tuple(_with_bias(response, bias) for response, bias in product((NORMAL_9, BINARY), biases))
    return Trial(50, 20, 1000, responses), Trial(50, 5, 4000, responses)


def _difference_trial(expected_b: int, borrows: bool) -> Trial:
    responses = (_with_cluster_effect(NORMAL_9), _with_prevalence(0.3))
    bands = (Band(0, 0.3, borrows), Band(0.3, 1, borrows))
    return Trial(50, 20, expected_b, responses, bands=bands, contrast=True)


EXPERIMENTS = {
    # Figures far from the paper's would show a fault in the estimators or in their variances.
    "paper": Experiment("Section 6 of the paper: 36 scenarios", _papers_trials(NORMAL_1, NORMAL_9, BINARY), chunk=25),
    # These two try other readings of the paper, where its printed model and its results do not agree.
    "paper-as-printed": Experiment(
        "The same, with the household coefficient that the appendix prints",
        _papers_trials(NORMAL_1, NORMAL_9, BINARY),
        chunk=25,
        household_effect=0.5,
    ),
    "paper-intercept": Experiment(
        "The paper's second outcome, given the intercept of its first",
        _papers_trials(replace(NORMAL_9, name="normal-9 + 5", intercept=5)),
    ),
    # A doubly robust estimate fails if one wrong model biases it. With both wrong, only the fallback to A can help.
    "robustness": Experiment(
        "The selection model wrong, the outcome model wrong, and both", _robustness_trials(), chunk=100
    ),
    # Low coverage here would show that the headline trusts a fit on too few rows or cases.
    "domains": Experiment(
        "Domains of 50% to 2%, with and without borrowing, at three prevalences", _domain_trials(), chunk=25
    ),
    # Standard errors that are too small would show that the variance misses the clustering.
    "clustered": Experiment("Outcomes with a cluster effect", _clustered_trials(), chunk=200),
    # Standard errors that are too large would show that the variance ignores Sample B's large sampling fraction.
    "large-b": Experiment(
        "A Sample B that is a third of the population",
        (Trial(50, 20, 50_000, (NORMAL_9, BINARY)),),
        chunk=20,
        population_clusters=250,
    ),
    # The test should flag about 5% with no bias, and nearly all with a large one. Low coverage between is expected,
    # since no test can see a bias that is small beside Sample A's own error.
    "disagreement": Experiment(
        "The disagreement test, and the headline, as Sample B's bias grows", _disagreement_trials()
    ),
    # A `bootstrap_ratio` far from the `se_ratio` would show a fault in one of the two methods.
    "bootstrap": Experiment(
        "Bootstrap standard errors against the formulas",
        (Trial(50, 20, 1000, (NORMAL_9, BINARY), bootstrap=50),),
        replicates=400,
        chunk=20,
    ),
    # A difference's coverage would be off if its variance missed the covariance of the two domains.
    "differences": Experiment(
        "Differences between two domains that share fits and clusters",
        (_difference_trial(1000, borrows=True), _difference_trial(2000, borrows=False)),
    ),
}
