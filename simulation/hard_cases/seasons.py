"""Hard cases with waves."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from surveyblend.simulation.hard_cases.trials import BIAS, Trial, anchored_study, answers, people

_LOGIT = -0.85  # a prevalence of 30%


def seasonal_bias(rng: np.random.Generator) -> Trial:
    """Return a trial of five yearly surveys, all in the first quarter, and a quarterly panel with no stated drift.

    The panel's bias is 0.3 logits higher in the third quarter than in the first, which no survey can show.
    """
    quarter_a = np.arange(0, 17, 4).repeat(3000)
    quarter_b = np.arange(17).repeat(3000)
    bias = BIAS + 0.15 * (1 - np.cos(np.pi * quarter_b / 2))
    a = people(0 * quarter_a, answers(rng, "binomial", np.full(len(quarter_a), _LOGIT)), quarter=quarter_a + 1)
    b = people(0 * quarter_b, answers(rng, "binomial", _LOGIT + bias), quarter=quarter_b + 1)
    truth = {f"quarter={quarter}": expit(_LOGIT) for quarter in range(1, 18)}
    return Trial(anchored_study("binomial", by=[], waves={"variable": "quarter"}), a, b, truth)


def domain_and_its_whole(rng: np.random.Generator, month: int) -> Trial:
    """Return a trial that compares one of 4 domains with its whole population, in one of 3 months.

    Sample A has the first month, and Sample B's bias drifts as the study states.
    """
    drift = 0.05
    logits = rng.normal(_LOGIT, 0.3, 4)
    bias = rng.normal(BIAS, 0.15, 4)[:, None] + rng.normal(0, drift, 3).cumsum()
    domain_a = rng.integers(4, size=2000)
    a = people(domain_a, answers(rng, "binomial", logits[domain_a]), month=1)
    domain_b = rng.integers(4, size=12000)
    month_b = np.arange(3).repeat(4000)
    b = people(domain_b, answers(rng, "binomial", logits[domain_b] + bias[domain_b, month_b]), month=month_b + 1)

    truth = {f"month={month} & group=g0": expit(logits[0]), f"month={month}": expit(logits).mean()}
    keys = {"waves": {"variable": "month", "drift": drift}, "differences": [{"between": list(truth)}]}
    return Trial(anchored_study("binomial", "group") | keys, a, b, truth)
