"""Measures the estimators' errors on real surveys: `make real-data`, or `make real-data ARGS=health` for one.

The surveys are not part of this repository. docs/simulation.md says what they are.
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import tomli_w

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support import real_surveys
from support.real_surveys import estimate_quietly
from support.shared import DATA

_HEALTH_DRAWS = 100
_ELECTION_SUBSAMPLES = 20
_RESAMPLES = 500  # of the draws, for a Monte Carlo error


def canada(folder: Path) -> None:
    """Print the backtest of a telephone survey and a web panel."""
    study = folder / "study.toml"
    study.write_text(tomli_w.dumps(real_surveys.canada_study() | {"multilevel": {}}), encoding="utf-8")
    subprocess.run([sys.executable, "-m", "surveyblend", "backtest", study, "--rows", "1000"], check=True)


def election(_folder: Path) -> None:
    """Print the error over the 50 states, in points, with all of Sample B and with random parts of it."""
    study = real_surveys.election_study() | {"inference": {"bias": "estimated"}}
    panels = {"all": [real_surveys.election_panel()]}
    panels["3,000"] = [real_surveys.election_panel(3000, seed) for seed in range(_ELECTION_SUBSAMPLES)]
    without_areas = {key: value for key, value in study.items() if key != "areas"}

    rows = []
    for name, settings in {"cells and areas": study, "cells": without_areas}.items():
        for size, parts in panels.items():
            for panel in parts:
                estimates = estimate_quietly(settings, nonprobability=panel).estimates
                states = real_surveys.beside_certified_result(estimates.dropna(subset="estimate"))
                for estimator in ("Hajek", "Anchored", "Multilevel"):
                    own = states[states.estimator == estimator]
                    error = 100 * np.sqrt(np.mean((own.estimate - own.truth) ** 2))
                    rows.append((name, size, estimator, error, own.truth.between(own.ci_low, own.ci_high).mean()))
    table = pd.DataFrame(rows, columns=["study", "rows of B", "estimator", "error", "covered"])
    print(
        table.groupby(["study", "rows of B", "estimator"], sort=False).agg(["mean", "min", "max"]).round(3).to_string()
    )


def health(folder: Path) -> None:
    """Print efficiency and coverage over samples drawn from the examined adults, who stand for a population."""
    people = real_surveys.health_population()
    cells = real_surveys.write_health_cells(people, folder / "cells.csv")
    truth = real_surveys.domain_means(people).rename("truth")

    parts = []
    for draw in range(_HEALTH_DRAWS):
        a, b = real_surveys.draw_health_samples(people, np.random.default_rng([2, draw]))
        direct = real_surveys.domain_means(a).rename("direct")
        for name, study in {"no cells": real_surveys.health_study(), "cells": real_surveys.health_study(cells)}.items():
            estimates = estimate_quietly(study, probability=a, nonprobability=b).estimates
            estimates = estimates.join(truth, on=["outcome", "domain"]).join(direct, on=["outcome", "domain"])
            hajek = estimates.query("estimator == 'Hajek'").set_index(["outcome", "domain"]).estimate.rename("hajek")
            pooled = estimates[estimates.estimator.isin(["Anchored", "Multilevel"])]
            parts.append(pooled.join(hajek, on=["outcome", "domain"]).assign(study=name, draw=draw))

    table = pd.concat(parts, ignore_index=True).dropna(subset=["truth", "estimate"])
    table["kind"] = np.where(table.domain.str.startswith("area="), "areas", "groups")
    table["variance"] = table.outcome.map(people[list(real_surveys.HEALTH_OUTCOMES)].var())
    summaries = {keys: _health_summary(rows) for keys, rows in table.groupby(["kind", "study", "estimator"])}
    print(pd.DataFrame(summaries).T.to_string())


def _health_summary(rows: pd.DataFrame) -> dict[str, str]:
    """`Hajek` needs two clusters in a domain. The direct mean is the same figure, but needs only one."""
    squared_error = (rows.estimate - rows.truth) ** 2 / rows.variance
    summary = {}
    for rival in ("hajek", "direct"):
        of_rival = (rows[rival] - rows.truth) ** 2 / rows.variance
        summary[f"efficiency against {rival}"] = _ratio(of_rival, squared_error[of_rival.notna()], rows.draw)
    summary["true over claimed"] = _ratio(squared_error, rows.se**2 / rows.variance, rows.draw)
    summary["coverage"] = _ratio(rows.truth.between(rows.ci_low, rows.ci_high), rows.truth.notna(), rows.draw)
    return summary


def _ratio(numerator: pd.Series, denominator: pd.Series, draw: pd.Series) -> str:
    """Return the ratio of two sums, with its Monte Carlo error."""
    above, below = (values.groupby(draw).sum().to_numpy() for values in (numerator, denominator))
    picks = np.random.default_rng(0).integers(len(above), size=(_RESAMPLES, len(above)))
    return f"{above.sum() / below.sum():.3f} ± {np.std(above[picks].sum(axis=1) / below[picks].sum(axis=1)):.3f}"


if __name__ == "__main__":
    if not DATA.is_dir():
        sys.exit(f"{DATA} is absent.")
    surveys = {survey.__name__: survey for survey in (canada, election, health)}
    for chosen in sys.argv[1:] or surveys:
        with tempfile.TemporaryDirectory() as temporary:
            print(chosen, flush=True)
            surveys[chosen](Path(temporary))
