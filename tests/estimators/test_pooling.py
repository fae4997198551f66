"""The interface of the estimators that pool domains."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import surveyblend
from support.generated import estimate, row, samples, study, write_study
from surveyblend import pipeline
from surveyblend.inputs.study.loading import load_study

HALFWAY = '''
"""Moves each domain's Hajek estimate halfway to the whole population's, as if that had no error."""

import numpy as np

from surveyblend.estimators.linearisation.declaration import Pooling
from surveyblend.estimators.methods.doubly_robust import PL2
from surveyblend.estimators.methods.sample_a import HAJEK


def halfway(inputs):
    from surveyblend.estimators.inference.pooling import PooledEstimates

    hajek = inputs.estimates["estimator"] == "Hajek"
    rows = {name: values[hajek] for name, values in inputs.estimates.items()}
    rows["estimate"] = (rows["estimate"] + rows["estimate"][0]) / 2
    rows["se"] = np.full(len(rows["se"]), 0.5)
    rows["ci_low"], rows["ci_high"] = rows["estimate"] - 1, rows["estimate"] + 1
    return PooledEstimates(rows, lambda outcome, domains: 0.17 + 0.08 * np.eye(len(domains)))


ESTIMATORS = (Pooling("Halfway", "halfway to the whole", f"{__name__}:halfway", (HAJEK, PL2)),)
'''


def test_a_second_pooling_estimator_gives_rows_headlines_and_differences(tmp_path):
    package = shutil.copytree(Path(surveyblend.__file__).parent, tmp_path / "path" / "surveyblend")
    (package / "estimators" / "methods" / "halfway.py").write_text(HALFWAY)
    catalogue = package / "estimators" / "catalogue.py"
    catalogue.write_text(catalogue.read_text().replace('    "anchored",\n', '    "anchored",\n    "halfway",\n'))
    layout = {"domains": [{"by": "sex"}], "differences": [{"between": ["sex=F", "sex=M"]}]}
    study_file = write_study(tmp_path, outcomes=["bmi"], inference={"bias": "estimated"}, **layout)
    program = (
        "import surveyblend, sys; results = surveyblend.estimate(sys.argv[1]); "
        "[getattr(results, name).to_parquet(name) for name in ('headline', 'estimates', 'differences')]"
    )
    environment = os.environ | {"PYTHONPATH": str(package.parent)}
    subprocess.run([sys.executable, "-c", program, study_file], cwd=tmp_path, env=environment, check=True)

    a = samples()[0]
    women = a[a.sex == "F"]
    expected = (np.average(women.bmi, weights=women.weight) + np.average(a.bmi, weights=a.weight)) / 2
    assert row(pd.read_parquet(tmp_path / "headline"), "Halfway", "sex=F").estimate == pytest.approx(expected)
    estimates = pd.read_parquet(tmp_path / "estimates")
    assert estimates.estimator[estimates.domain == "sex=F"].tolist()[-2:] == ["Anchored", "Halfway"]
    assert pd.read_parquet(tmp_path / "differences").se.item() == pytest.approx((2 * 0.25 - 2 * 0.17) ** 0.5)


def test_the_covariance_of_any_cells_agrees_with_their_standard_errors_and_differences():
    labels = ["all", "sex=F", "sex=M", "region=east", "region=north"]
    pairs = [(first, second) for first in labels for second in labels if first < second]
    layout = {"domains": [{"by": "sex"}, {"by": "region"}], "inference": {"bias": "estimated"}}
    results = estimate(differences=[{"between": list(pair)} for pair in pairs], **layout)

    # This study names no differences, so nothing tells the estimator beforehand which cells will be asked for.
    frames = dict(zip(("probability", "nonprobability"), samples(), strict=True))
    harmonised = pipeline.harmonise(pipeline.validate(load_study(study(**layout)).study, {}, frames))
    fitted = pipeline.fit(harmonised)
    estimates = pipeline.combine(fitted, pipeline.estimate_cells(fitted), None)
    pooled = pipeline._with_pooled_estimates(harmonised, estimates, lambda _: fitted.fits)
    matrix = pd.DataFrame(pooled.by_estimator["Anchored"].covariance("smokes", labels), labels, labels)

    for label in labels:
        assert matrix.loc[label, label] == pytest.approx(row(results.headline, domain=label).se ** 2)
    for difference in results.differences.itertuples():
        assert matrix.loc[difference.minus, difference.domain] == pytest.approx(difference.covariance)
