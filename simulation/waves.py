"""`surveyblend simulate waves`: a monthly panel (Sample B) for two years, and a survey (Sample A) in three months.

The population is infinite. A yes-or-no outcome depends on a normal covariate `x`, on sex, and on the month, through a
trend and a yearly cycle. The panel has too many women and too high an `x`, which weighting mends, and also a bias that
weighting cannot mend. That bias is constant, or drifts as a random walk. The panel is all new each month, or
most of it returns.

The measures are the coverage of the 95% intervals for each month's level and for each change from the month before,
and the error against that of carrying the last survey forward. A failure is a coverage well below 95%, as when the
drift or the returning people are ignored; or an error ratio near 1, which would mean that the panel adds nothing.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import expit, ndtr

from surveyblend.estimators.numerics.arrays import Bools, Floats, Ints
from surveyblend.simulation.coverage import estimate_quietly
from surveyblend.simulation.shares import mean_over_replicates, root_of_pooled_share

# Months count from 0 here, and from 1 in the samples.
_MONTHS = np.arange(24)
_SURVEY_MONTHS = (0, 9, 18)
_ROWS_A_MONTH = 3000  # in either sample

# These are on the logit scale.
_TRUE_MOVEMENT = 0.01 * _MONTHS + 0.25 * np.sin(2 * np.pi * _MONTHS / 12)
_BIAS_AT_START = 0.4
_DRIFT = 0.05  # the standard deviation of the bias's monthly step

_SHARE_STAYING = 0.8  # of a returning panel's members, each month
_PERSISTENCE = 0.7  # the correlation between one person's latent answers in two months

# The figures of one outcome form a grid, with a row for each month and these columns.
_DOMAINS = ("all", "women", "men")
_COLUMNS_BY_SCENARIO = {"whole population": slice(0, 1), "by sex": slice(1, 3)}


class _Outcome(NamedTuple):
    """One outcome. They differ only in Sample B's bias, and in what the study says of it."""

    name: str
    true_drift: float
    states_drift: bool  # whether the study gives `_DRIFT` as the drift, or leaves the drift to be estimated


_OUTCOMES = (
    _Outcome("constant bias", true_drift=0.0, states_drift=True),
    _Outcome("stated drift", true_drift=_DRIFT, states_drift=True),
    _Outcome("estimated drift", true_drift=_DRIFT, states_drift=False),
)


def _true_log_odds(month: Ints, x: Floats, male: Ints) -> Floats:
    return np.asarray(-1 + _TRUE_MOVEMENT[month] + 0.6 * x + 0.3 * male)


def _true_prevalences() -> Floats:
    """Return the truth as a grid. The standard normal `x` is integrated out by Gauss-Hermite quadrature."""
    nodes, weights = hermegauss(30)
    # The axes are month, sex and node.
    log_odds = _true_log_odds(month=_MONTHS[:, None, None], x=nodes, male=np.array([[0], [1]]))
    by_sex = expit(log_odds) @ weights / weights.sum()
    return np.column_stack([by_sex.mean(axis=1), by_sex])


def _draw_surveys(rng: np.random.Generator) -> pd.DataFrame:
    month = np.repeat(_SURVEY_MONTHS, _ROWS_A_MONTH)
    x = rng.normal(size=len(month))
    male = rng.integers(2, size=len(month))
    chance = expit(_true_log_odds(month, x, male))

    surveys = pd.DataFrame({"month": month + 1, "x": x, "male": male, "weight": 5000.0})
    for outcome in _OUTCOMES:
        surveys[outcome.name] = (rng.random(len(month)) < chance).astype(int)
    return surveys


def _draw_panel(rng: np.random.Generator, people_return: bool) -> pd.DataFrame:
    # The panel has a fixed number of seats. Each time that a seat changes hands, its occupant has a new id.
    share_staying = _SHARE_STAYING if people_return else 0
    changes_hands = rng.random((len(_MONTHS), _ROWS_A_MONTH)) > share_staying
    person = (changes_hands.cumsum(axis=0) * _ROWS_A_MONTH + np.arange(_ROWS_A_MONTH)).ravel()
    id_count = person.max() + 1

    month = _MONTHS.repeat(_ROWS_A_MONTH)
    x = rng.normal(0.5, 1, id_count)[person]
    male = (rng.random(id_count) < 0.4).astype(int)[person]
    panel = pd.DataFrame({"month": month + 1, "id": person, "x": x, "male": male})

    for outcome in _OUTCOMES:
        bias = _BIAS_AT_START + rng.normal(0, outcome.true_drift, len(_MONTHS)).cumsum()
        chance = expit(_true_log_odds(month, x, male) + bias[month])
        # The two parts sum to a standard normal, so its distribution function is uniform.
        lasting_part = _PERSISTENCE**0.5 * rng.normal(size=id_count)[person]
        passing_part = (1 - _PERSISTENCE) ** 0.5 * rng.normal(size=len(panel))
        panel[outcome.name] = (ndtr(lasting_part + passing_part) < chance).astype(int)
    return panel


def _study(people_return: bool) -> dict[str, Any]:
    stated_drifts = {outcome.name: _DRIFT for outcome in _OUTCOMES if outcome.states_drift}
    return {
        "probability": {"weight": "weight"},
        "nonprobability": {"id": "id"} if people_return else {},
        "waves": {"variable": "month", "drift": stated_drifts},
        "outcomes": {outcome.name: {"family": "binomial"} for outcome in _OUTCOMES},
        "models": {"selection": "x + male"},
        "domains": [{"by": "male"}],
    }


def run_chunk(seed: int, start: int, stop: int) -> pd.DataFrame:
    """Return each scenario's scores, in the replicates numbered from `start` up to but not including `stop`."""
    rows = []
    for replicate in range(start, stop):
        for people_return in (False, True):
            rng = np.random.default_rng([seed, replicate, people_return])
            rows += [{**scores, "replicate": replicate} for scores in _trial(rng, people_return)]
    return pd.DataFrame(rows)


def _trial(rng: np.random.Generator, people_return: bool) -> list[dict[str, Any]]:
    """Return the scores of one data set. Each is a mean over the months, and over the scenario's domains."""
    surveys = _draw_surveys(rng)
    panel = _draw_panel(rng, people_return)
    results = estimate_quietly(_study(people_return), surveys, panel)

    truth = _true_prevalences()
    from_surveys_alone = results.estimates[results.estimates["estimator"] == "Hajek"]
    latest_survey_by_month = np.searchsorted(_SURVEY_MONTHS, _MONTHS, side="right") - 1
    kind_of_panel = "people answer again" if people_return else "new people each month"

    rows = []
    for outcome in _OUTCOMES:
        level_is_covered = _covers(results.headline, outcome, truth)
        change_is_covered = _covers(results.changes, outcome, np.diff(truth, axis=0))
        headline = _grid(results.headline, outcome, "estimate")
        carried_forward = _grid(from_surveys_alone, outcome, "estimate")[latest_survey_by_month]
        for domains, columns in _COLUMNS_BY_SCENARIO.items():
            rows.append(
                {
                    "scenario": f"{outcome.name}; {kind_of_panel}; {domains}",
                    "coverage": level_is_covered[:, columns].mean(),
                    "coverage_of_change": change_is_covered[:, columns].mean(),
                    "error": np.square(headline - truth)[:, columns].mean(),
                    "error_of_carrying": np.square(carried_forward - truth)[:, columns].mean(),
                }
            )
    return rows


def _grid(table: pd.DataFrame, outcome: _Outcome, column: str) -> Floats:
    """Return one outcome's values as a grid. A table's rows run by month, and within a month by domain."""
    return np.asarray(table.loc[table["outcome"] == outcome.name, column]).reshape(-1, len(_DOMAINS))


def _covers(table: pd.DataFrame, outcome: _Outcome, truth: Floats) -> Bools:
    return (_grid(table, outcome, "ci_low") <= truth) & (truth <= _grid(table, outcome, "ci_high"))


def summarise(replicates: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each scenario, in which each figure has its Monte Carlo error beside it as `_mcse`.

    `error_ratio` is the headline's root mean squared error, over that of carrying the last survey forward.
    """
    summary = []
    for scenario, scores in replicates.groupby("scenario", sort=False):
        row = {"scenario": scenario, "replicates": len(scores)}
        row |= mean_over_replicates("coverage", scores["coverage"])
        row |= mean_over_replicates("coverage_of_change", scores["coverage_of_change"])
        row |= root_of_pooled_share("error_ratio", scores["error"], scores["error_of_carrying"])
        summary.append(row)
    return pd.DataFrame(summary)
