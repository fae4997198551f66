"""Each table is declared once, and none leaves the archive without a rule."""

import hashlib
import json
import subprocess
import sys
from dataclasses import replace

import pandas as pd
import pytest

from support.commands import overwrite, surveyblend
from surveyblend import SurveyblendError
from surveyblend.outputs.archive import Archive, Run
from surveyblend.outputs.audit.changes import compare_runs
from surveyblend.outputs.audit.export import export
from surveyblend.outputs.manifest import run_files
from surveyblend.outputs.tables import declarations
from surveyblend.outputs.tables.disclosure import withhold
from surveyblend.outputs.tables.schema import Column, Purpose, Stored, TableDeclaration

DTYPE_KINDS = {
    Column.TEXT: "OT",
    Column.REASON: "OT",
    Column.LIST: "O",
    Column.NUMBER: "f",
    Column.COUNT: "i",
    Column.FLAG: "b",
}


def test_a_table_cannot_be_declared_without_a_disclosure_rule():
    parts = {"name": "t", "purpose": Purpose.RESULT, "columns": {}, "keys": [], "stored": Stored.AS_PARQUET}
    with pytest.raises(TypeError, match="disclosure"):
        TableDeclaration(**parts)
    with pytest.raises(TypeError, match="disclosure"):
        TableDeclaration(**parts, disclosure=None)


def test_the_archived_tables_have_the_declared_columns_types_and_keys(anchored_run):
    run = Run(anchored_run)
    assert {path.stem for path in anchored_run.glob("*.parquet")} | {"fits"} == {t.name for t in declarations.TABLES}
    for declaration in declarations.TABLES:
        table = run.table(declaration.name)
        assert list(table) == [*declaration.columns, *declaration.codes_columns.values()]
        assert not table.duplicated(declaration.keys).any()
        for name, column in declaration.columns.items():
            assert table[name].dtype.kind in DTYPE_KINDS[column], (declaration.name, name)


def test_an_undeclared_table_is_neither_disclosed_nor_archived(first_run):
    run = Run(first_run)
    tables = run.tables() | {"percentiles": run.table("headline")}
    with pytest.raises(SurveyblendError, match='"percentiles" is not declared'):
        withhold(tables, suppressed=True)
    with pytest.raises(SurveyblendError, match='"percentiles" is not declared'):
        run_files(run.manifest, tables)


def test_a_run_with_an_undeclared_table_is_not_exported(archived, tmp_path):
    """As a later version might write one."""
    content = (archived / "headline.parquet").read_bytes()
    (archived / "percentiles.parquet").write_bytes(content)
    manifest = json.loads((archived / "manifest.json").read_text())
    manifest["outputs"]["percentiles.parquet"] = hashlib.sha256(content).hexdigest()
    written = json.dumps(manifest).encode()
    overwrite(archived / "manifest.json", written)
    overwrite(archived / "manifest.sha256", f"{hashlib.sha256(written).hexdigest()}  manifest.json\n".encode())

    surveyblend("verify", archived)
    assert '"percentiles" is not declared' in surveyblend("export", archived, tmp_path / "out", status=1).err
    assert not (tmp_path / "out").exists()


def test_the_profile_and_a_domains_coefficients_stay_in_the_archive(first_run):
    run = Run(first_run)
    tables = run.tables() | {"profile": run.table("profile")}
    shown = withhold(tables, suppressed=False)

    assert len(tables["profile"]) and shown["profile"].empty
    assert tables["coefficients"].fit.str.contains("sex=F").any()
    assert len(shown["coefficients"]) and shown["coefficients"].fit.str.endswith("[all]").all()
    pd.testing.assert_frame_equal(shown["balance"], tables["balance"])


def test_a_declaration_is_enough_to_archive_compare_blank_and_export_a_table(archived, tmp_path, monkeypatch):
    old_run = Run(archived)
    tables = old_run.tables()
    tables["headline"].loc[1, "reliability"] = "suppress"
    tables["doubled"] = tables["headline"].assign(estimate=2 * tables["headline"].estimate)
    declared = replace(declarations.HEADLINE, name="doubled", older_runs_lack_it=True, counted_by_diff=True)
    monkeypatch.setattr(declarations, "TABLES", [*declarations.TABLES, declared])

    new_id = "20990101T000000Z-000000"
    description = old_run.manifest | {"run_id": new_id, "ancestors": [old_run.manifest | {"digest": old_run.digest}]}
    new_run = Archive(archived.parent).add_run(new_id, run_files(description, tables), [])
    export(new_run, tmp_path / "out")

    assert old_run.table("doubled").empty
    assert compare_runs(old_run, new_run)["doubled_moved"] == len(tables["doubled"])
    assert pd.read_csv(new_run.folder / "doubled.csv").estimate.notna().all()
    assert pd.read_csv(tmp_path / "out" / "doubled.csv").estimate.isna().tolist()[:3] == [False, True, False]


def test_the_declarations_can_be_read_without_pandas():
    script = "import sys, surveyblend.outputs.tables.declarations; print({'numpy', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
