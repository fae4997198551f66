"""The studies that `surveyblend simulate` runs. docs/simulation.md has their results."""

from __future__ import annotations

from dataclasses import replace

from surveyblend.simulation.scenarios import Band, Experiment, Response, Trial

NORMAL_1 = Response("normal-1", "gaussian", intercept=5)
NORMAL_9 = Response("normal-9", "gaussian", noise=3)
BINARY = Response("binary", "binomial", intercept=-4)
_COMMON = Response("prevalence 30%", "binomial", prevalence=0.3)
_PREVALENCES = (_COMMON, *(Response(f"prevalence {p:.0%}", "binomial", prevalence=p) for p in (0.08, 0.02)))


def _paper(*responses: Response) -> tuple[Trial, ...]:
    return tuple(Trial(a, h, b, responses) for a in (200, 50) for h in (20, 5) for b in (4000, 1000, 250))


def _wrong(response: Response) -> Response:
    return replace(response, name=f"{response.name}, outcome model wrong", bend=0.6)


_BANDS = tuple(
    Band(0.5 - share / 2, 0.5 + share / 2, borrows) for share in (0.5, 0.2, 0.05, 0.02) for borrows in (True, False)
)
_BIASED = tuple(
    replace(each, name=f"{each.name}, bias {bias} SE", bias=bias)
    for each in (NORMAL_9, BINARY)
    for bias in (0, 1, 2, 3, 4, 6, 10)
)
_CLUSTERED = tuple(replace(each, name=f"{each.name}, clustered", cluster_sd=0.7) for each in (NORMAL_9, BINARY))

EXPERIMENTS = {
    "paper": Experiment("Section 6 of the paper: 36 scenarios", _paper(NORMAL_1, NORMAL_9, BINARY), chunk=25),
    "paper-as-printed": Experiment(
        "The same, with the household coefficient that the appendix prints",
        _paper(NORMAL_1, NORMAL_9, BINARY),
        chunk=25,
        household_effect=0.5,
    ),
    "paper-intercept": Experiment(
        "The paper's second outcome, given the intercept of its first",
        _paper(replace(NORMAL_9, name="normal-9 + 5", intercept=5)),
    ),
    "robustness": Experiment(
        "The selection model wrong, the outcome model wrong, and both",
        tuple(Trial(200, 20, 1000, (NORMAL_1, _wrong(NORMAL_1), _COMMON, _wrong(_COMMON)), bend) for bend in (0, 0.5)),
        chunk=100,
    ),
    "domains": Experiment(
        "Domains of 50% to 2%, with and without borrowing, at three prevalences",
        (Trial(50, 20, 1000, _PREVALENCES, bands=_BANDS), Trial(200, 20, 4000, _PREVALENCES, bands=_BANDS)),
        chunk=25,
    ),
    "clustered": Experiment(
        "Outcomes with a cluster effect", tuple(Trial(50, 20, b, _CLUSTERED) for b in (1000, 4000)), chunk=200
    ),
    "large-b": Experiment(
        "A Sample B that is a third of the population",
        (Trial(50, 20, 50_000, (NORMAL_9, BINARY)),),
        chunk=20,
        population_clusters=250,
    ),
    "disagreement": Experiment(
        "The disagreement test, and the headline, as Sample B's bias grows",
        (Trial(50, 20, 1000, _BIASED), Trial(50, 5, 4000, _BIASED)),
    ),
    "bootstrap": Experiment(
        "Bootstrap standard errors against the formulas",
        (Trial(50, 20, 1000, (NORMAL_9, BINARY), bootstrap=50),),
        replicates=400,
        chunk=20,
    ),
    "differences": Experiment(
        "Differences between two domains that share fits and clusters",
        tuple(
            Trial(
                50, 20, b, (_CLUSTERED[0], _COMMON), bands=(Band(0, 0.3, shared), Band(0.3, 1, shared)), contrast=True
            )
            for b, shared in ((1000, True), (2000, False))
        ),
    ),
}
