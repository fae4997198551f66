"""Writes two samples as files, drafts a study from them with `init`, and runs the draft as it stands."""

import re
import tomllib
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import surveyblend
from support import commands
from support.generated import row

YES_NO = {1: "Yes", 2: "No"}


@dataclass
class Labelled:
    """A sample to be written with its questions and value labels, in SPSS's format or in Stata's."""

    frame: pd.DataFrame
    titles: dict = field(default_factory=dict)
    labels: dict = field(default_factory=dict)
    suffix: str = "sav"


@dataclass
class Draft:
    path: Path

    @property
    def text(self):
        return self.path.read_text(encoding="utf-8")

    @property
    def study(self):
        return tomllib.loads(self.text)

    def run(self):
        with warnings.catch_warnings(action="ignore", category=surveyblend.SurveyblendWarning):
            return surveyblend.estimate(self.path)

    def figure(self, outcome, estimator="Hajek"):
        return row(self.run().estimates, estimator, outcome=outcome).estimate

    def assert_cannot_run(self, table):
        """Assert that the draft is refused for an open question in this table, which is "" for the top level."""
        key = f"{table}.TODO" if table else " TODO"
        with pytest.raises(surveyblend.InputError, match=re.escape(f"{key} is a question that the draft left")):
            self.run()

    def accept(self):
        """Settle every open question by accepting what was drafted."""
        text = re.sub(r"^TODO = (\[\n.*?^\]|[^\n]*)\n", "", self.text, flags=re.MULTILINE | re.DOTALL)
        self.path.write_text(text, encoding="utf-8")
        return self


def people(seed=1, sizes=(1500, 3000)):
    """Return a generator, and Samples A and B of adults, with a sex and an age. A has a weight."""
    rng = np.random.default_rng(seed)
    a, b = (pd.DataFrame({"sex": rng.choice(["F", "M"], size), "age": rng.integers(18, 86, size)}) for size in sizes)
    return rng, a.assign(weight=rng.uniform(500, 1500, len(a))), b


def with_smoking(rng, *frames):
    return [frame.assign(smokes=(rng.random(len(frame)) < 0.3).astype(int)) for frame in frames]


def draft(folder, a, b, *options):
    """Return the draft for two samples. A plain DataFrame is written as CSV."""
    paths = [_write(folder / name, sample) for name, sample in (("a", a), ("b", b))]
    out = folder / "study.toml"
    out.unlink(missing_ok=True)
    commands.surveyblend("init", *paths, "--out", out, *options)
    return Draft(out)


def _write(stem, sample):
    if isinstance(sample, pd.DataFrame):
        sample.to_csv(stem.with_suffix(".csv"), index=False)
        return stem.with_suffix(".csv")
    path = stem.with_suffix(f".{sample.suffix}")
    write = pyreadstat.write_sav if sample.suffix == "sav" else pyreadstat.write_dta
    write(sample.frame, path, column_labels=sample.titles or None, variable_value_labels=sample.labels)
    return path
