"""A run as files to hand on: tables, the report and provenance, with no microdata."""

from __future__ import annotations

import io
import tempfile
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from surveyblend.errors import InputError
from surveyblend.outputs.archive import Run
from surveyblend.outputs.audit.integrity import require_intact
from surveyblend.outputs.audit.provenance import provenance
from surveyblend.outputs.audit.releases import release_status, releases
from surveyblend.outputs.report import render_report
from surveyblend.outputs.tables.disclosure import withhold
from surveyblend.outputs.tables.labels import labels_in, with_labels
from surveyblend.outputs.text import to_csv
from surveyblend.system import remove_tree

_SHEET_ROWS = 1_048_575


def export(run: Run, folder: Path, excel: bool = False) -> None:
    folder = folder.resolve()
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} exists and is not an empty folder. Choose another, so that nothing is overwritten.")
    if isinstance(run.folder, Path) and any(
        folder.is_relative_to(str(each.folder)) for each in (run, *run.archive.runs())
    ):
        raise InputError(f"{folder} is inside an archived run, which is never changed. Choose another folder.")
    require_intact(run)
    whole = run.tables()
    tables = withhold(whole, suppressed=True)
    shared = {
        name: with_labels(tables[name], labels_in(run.manifest))
        for name in ("headline", "estimates", "differences", "totals", "bias", "changes")
        if len(tables[name])
    }
    files = {f"{name}.csv": to_csv(table).encode() for name, table in shared.items()}
    release = release_status(run, releases(run.archive))
    files["report.html"] = render_report(run.manifest, whole, run.digest, release, suppressed=True).encode()
    if excel:
        files["results.xlsx"] = _workbook(shared, run)
    files["provenance.json"] = provenance(run, files).encode()
    _write_whole(folder, files)


def _workbook(tables: Mapping[str, pd.DataFrame], run: Run) -> bytes:
    about = {
        "study": run.manifest["study"]["name"],
        "run": run.id,
        "created": run.manifest["created"],
        "digest": run.digest,
    }
    sheets = {**tables, "about": pd.DataFrame(about.items(), columns=["item", "value"])}
    options = {"strings_to_formulas": False, "strings_to_urls": False, "in_memory": True}
    content = io.BytesIO()
    with pd.ExcelWriter(content, engine="xlsxwriter", engine_kwargs={"options": options}) as writer:
        for name, table in sheets.items():
            if len(table) > _SHEET_ROWS:
                raise InputError(f"The {name} table has more rows than an Excel sheet holds. Export without --excel.")
            sheet = writer.book.add_worksheet(name)
            # Left to itself, the library takes "{=…}" for an array formula whatever its options say.
            sheet.add_write_handler(str, lambda sheet, *cell: sheet.write_string(*cell) if cell[2] else None)
            table.to_excel(writer, sheet_name=name, index=False, freeze_panes=(1, 0))
            sheet.autofit(300)
    return content.getvalue()


def _write_whole(folder: Path, files: Mapping[str, bytes]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    staging = Path(tempfile.mkdtemp(dir=folder, prefix=".export-"))
    try:
        for name, content in files.items():
            (staging / name).write_bytes(content)
        for name in files:
            (staging / name).rename(folder / name)
    finally:
        remove_tree(staging)
