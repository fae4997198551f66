"""Generated samples of any size, and the studies that the benchmarks time."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

POPULATION = 200_000_000


def sample(rows: int, shift: float, covariates: int, groups: int, outcomes: int) -> pd.DataFrame:
    """Continuous covariates, so that no two rows collapse into one."""
    rng = np.random.default_rng(rows)
    columns: dict[str, Any] = {f"x{n}": rng.normal(shift / covariates**0.5, 1, rows) for n in range(covariates)}
    chance = expit(-1 + 0.5 * columns["x0"] + 0.5 * columns["x1"])
    columns |= {f"y{n}": (rng.random(rows) < chance).astype(float) for n in range(outcomes)}
    return pd.DataFrame(columns | {"group": rng.integers(0, max(groups, 1), rows, dtype=np.int32)}, copy=False)


def workload(
    rows_a: int, rows_b: int, domains: int = 0, covariates: int = 4, outcomes: int = 1
) -> tuple[dict[str, Any], pd.DataFrame, pd.DataFrame]:
    psu = np.arange(rows_a) // 20
    a = sample(rows_a, 0, covariates, domains, outcomes).assign(weight=POPULATION / rows_a, psu=psu, stratum=psu % 50)
    study = {
        "population_size": POPULATION,
        "probability": {"weight": "weight", "strata": "stratum", "clusters": ["psu"]},
        "outcomes": {f"y{n}": {"family": "binomial"} for n in range(outcomes)},
        "models": {"selection": " + ".join(f"x{n}" for n in range(covariates))},
        "domains": [{"by": ["group"]}] if domains else [],
    }
    return study, a, sample(rows_b, 0.5, covariates, domains, outcomes)
