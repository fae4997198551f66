"""An estimator is one declaration, and a grouping's domains do not depend on each other."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import surveyblend
from support.generated import FAMILIES, estimate, row, samples, write_study
from surveyblend.estimators.inference import variances

CONTRIBUTING = (Path(__file__).parents[2] / "CONTRIBUTING.md").read_text(encoding="utf-8")
UNWEIGHTED = re.search(r"```python\n(.*?)```", CONTRIBUTING, re.DOTALL)[1]


def test_an_estimator_is_added_by_one_module_and_one_line(tmp_path):
    package = shutil.copytree(Path(surveyblend.__file__).parent, tmp_path / "path" / "surveyblend")
    (package / "estimators" / "methods" / "unweighted.py").write_text(UNWEIGHTED)
    catalogue = package / "estimators" / "catalogue.py"
    catalogue.write_text(catalogue.read_text().replace('    "naive",\n', '    "naive",\n    "unweighted",\n'))
    inference = {"headline": ["Unweighted"], "bootstrap": 200, "seed": 1}
    study = write_study(tmp_path, outcomes=["bmi"], domains=[{"by": "sex"}], inference=inference)
    program = "import surveyblend, sys; surveyblend.estimate(sys.argv[1]).headline.to_parquet('headline.parquet')"
    environment = os.environ | {"PYTHONPATH": str(package.parent)}
    subprocess.run([sys.executable, "-c", program, study], cwd=tmp_path, env=environment, check=True)
    women = row(pd.read_parquet(tmp_path / "headline.parquet"), "Unweighted", "sex=F")
    assert women.estimate == pytest.approx(samples()[0].query("sex == 'F'").bmi.mean())
    assert women.ci_low < women.estimate < women.ci_high
    assert women.bootstrap_se > 0


def test_a_domain_has_the_same_bits_alone_as_in_its_grouping(monkeypatch):
    settings = {"outcomes": list(FAMILIES), "domains": [{"by": ["region", "sex"]}]}
    together = estimate(**settings).estimates
    monkeypatch.setattr("surveyblend.estimators.linearisation.grouping._ROWS_IN_A_PASS", 0)
    assert estimate(**settings).estimates.equals(together)


def test_a_cell_that_crashes_costs_no_other_its_result(monkeypatch):
    expected, describe = estimate(domains=[{"by": "region"}]).headline, variances._describe_cells

    def crash_in_the_north(cells):
        if "region=north" in [domain.label for domain in cells.grouping.domains]:
            raise ZeroDivisionError
        return describe(cells)

    monkeypatch.setattr(variances, "_describe_cells", crash_in_the_north)
    found = estimate(domains=[{"by": "region"}], may_crash=True).headline
    north = found.domain == "region=north"
    assert "ZeroDivisionError" in found.reason[north].item()
    assert found.estimate[~north].equals(expected.estimate[~north])
