"""Times `init` on two wide files, against reading them."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from in_process import Row, best_of

from surveyblend.inputs.drafting.draft import draft_study
from surveyblend.inputs.readers.formats import read_table
from surveyblend.inputs.readers.sources import read_source
from surveyblend.inputs.readers.table import Table, Wanted
from surveyblend.inputs.study.keys import Sample

_ROWS, _COLUMNS = 50_000, 1000
_SCALE = ["Strongly agree", "Agree", "Disagree", "Strongly disagree", "Don't know"]


def _wide(rng: np.random.Generator) -> pd.DataFrame:
    kinds = (
        lambda: pd.Categorical.from_codes(rng.integers(5, size=_ROWS), _SCALE),
        lambda: rng.integers(2, size=_ROWS),
        lambda: rng.integers(1, 8, _ROWS),
        lambda: rng.normal(50, 10, _ROWS).round(1),
    )
    return pd.DataFrame({"weight": rng.uniform(50, 150, _ROWS)} | {f"x{n}": kinds[n % 4]() for n in range(1, _COLUMNS)})


def init() -> Iterator[Row]:
    rng = np.random.default_rng(1)
    frames = _wide(rng), _wide(rng)
    for kind in ("csv", "parquet"):
        with tempfile.TemporaryDirectory() as folder:
            paths = [Path(folder) / f"{side}.{kind}" for side in "ab"]
            for frame, path in zip(frames, paths, strict=True):
                getattr(frame, f"to_{kind}")(path, index=False)

            def read(paths: list[Path] = paths) -> list[Table]:
                return [read_table(read_source(path), Sample(), Wanted(everything=True)) for path in paths]

            reading, whole = best_of(1, read, lambda: draft_study(read(), ["a", "b"]))
        yield (
            f"init on 1,000 columns of {kind}, against reading",
            f"{whole:.1f} s / {reading:.1f} s",
            whole / reading,
            10,
        )
