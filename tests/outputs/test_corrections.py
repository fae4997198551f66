"""`verify --recompute` on runs whose results a later version corrected."""

import hashlib
import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from support.commands import overwrite, surveyblend
from support.generated import estimate, samples, write_study
from surveyblend.outputs.tables.disclosure import withhold

ANCHORED = Path(__file__).parents[1] / "archives" / "anchored-0.3.0"


@pytest.fixture
def old_run(tmp_path):
    return min(shutil.copytree(ANCHORED, tmp_path / "archive").glob("2*"))


def forge(run, change_table=lambda table: table, version=None):
    """Change the estimates or the version, and mend every hash, as someone who knows the format would."""
    table = change_table(pd.read_parquet(run / "estimates.parquet")).to_parquet()
    manifest = json.loads((run / "manifest.json").read_bytes())
    manifest["outputs"]["estimates.parquet"] = hashlib.sha256(table).hexdigest()
    manifest["code"]["version"] = version or manifest["code"]["version"]
    content = json.dumps(manifest).encode()
    overwrite(run / "estimates.parquet", table)
    overwrite(run / "manifest.json", content)
    overwrite(run / "manifest.sha256", f"{hashlib.sha256(content).hexdigest()}  manifest.json\n".encode())


def test_corrected_rows_are_reported_apart_with_the_largest_move(old_run):
    old = pd.read_parquet(old_run / "headline.parquet")
    printed = surveyblend("verify", old_run, "--recompute").out
    assert "but for those that a later version corrected" in printed
    line = next(line for line in printed.splitlines() if "of headline" in line)
    assert "the anchored estimator's" in line and "the largest move is 0." in line
    assert 0 < int(line.partition(", in ")[2].split()[0]) <= (old.estimator == "Anchored").sum()


def test_any_other_row_of_such_a_run_is_checked_as_strictly_as_ever(old_run):
    forge(old_run, lambda table: table.assign(estimate=table.estimate + 1e-5 * (table.estimator == "PL2")))
    assert "/ PL2" in surveyblend("verify", old_run, "--recompute", status=1).err


def test_a_run_by_this_version_has_no_such_excuse(old_run):
    forge(old_run, version="0.4.0")
    assert "/ Anchored" in surveyblend("verify", old_run, "--recompute", status=1).err


def test_an_older_run_of_stacked_copies_recomputes_but_for_its_flags(server, tmp_path, monkeypatch):
    path = write_study(tmp_path, pd.concat([samples()[0]] * 5), outcomes=["smokes"])
    with monkeypatch.context() as older_version:
        older_version.setattr("surveyblend.inputs.harmonise.repeat_doubt", lambda samples: None)
        run = Path(str(surveyblend("run", path, "--archive", tmp_path / "archive").folder))
    forge(run, version="0.3.0")
    assert "the caution for repeats in Sample A" in surveyblend("verify", run, "--recompute").out


def test_sample_as_own_test_is_withheld_where_its_estimate_is():
    a, b = samples()
    a = a.drop(a.index[a.region == "east"][7:])
    pairs = [{"between": ["region=east", "region=north"]}, {"between": ["region=south", "region=north"]}]
    layout = {"domains": [{"by": "region"}], "differences": pairs, "inference": {"bias": "estimated"}}
    results = estimate(a, b, outcomes=["bmi"], design={"strata": None, "clusters": None}, **layout)
    tables = {name: getattr(results, name) for name in ("headline", "estimates", "differences")}
    shown = withhold(tables, suppressed=False)["differences"]
    assert results.differences.p_direct.notna().all() and shown.p_value.notna().all()
    assert shown.p_direct.isna().tolist() == [True, False]
