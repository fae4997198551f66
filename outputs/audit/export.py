"""Writes a run as files to hand on: its result tables, the report, and a record of their provenance.

An export holds no microdata. Each table passes through its declared disclosure rule, and the cells that are flagged
`suppress` are blank.
"""

from __future__ import annotations

import io
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from surveyblend.errors import InputError
from surveyblend.outputs.archive import Run
from surveyblend.outputs.audit.integrity import require_intact
from surveyblend.outputs.audit.provenance import provenance
from surveyblend.outputs.audit.releases import release_status, releases
from surveyblend.outputs.report import render_report
from surveyblend.outputs.tables.declarations import declaration_of, result_tables
from surveyblend.outputs.tables.disclosure import withhold
from surveyblend.outputs.tables.labels import labels_in, with_labels
from surveyblend.outputs.text import to_csv
from surveyblend.system import remove_tree

_MOST_ROWS_IN_A_SHEET = 1_048_575  # Excel's limit, less the header
_WIDEST_COLUMN_PIXELS = 300


def export(run: Run, folder: Path, excel: bool = False) -> None:
    """Write the run's export to a new or empty folder. With `excel`, the tables also go into one workbook."""
    folder = folder.resolve()
    _require_free_folder(folder, run)
    require_intact(run)
    _require_declared_tables(run)

    archived_tables = run.tables()
    disclosed_tables = withhold(archived_tables, suppressed=True)

    files = {}
    sheets = {}
    for declaration in result_tables():
        table = with_labels(disclosed_tables[declaration.name], labels_in(run.manifest))
        if len(table):
            files[declaration.csv_file] = to_csv(table).encode()
            sheets[declaration.name] = table

    # The report counts the cells before it withholds any, so it takes the tables as they are archived.
    release = release_status(run, releases(run.archive))
    files["report.html"] = render_report(run.manifest, archived_tables, run.digest, release, suppressed=True).encode()
    if excel:
        files["results.xlsx"] = _workbook({**sheets, "about": _about_sheet(run)})
    files["provenance.json"] = provenance(run, files).encode()
    _write_files(folder, files)


def _require_free_folder(folder: Path, run: Run) -> None:
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} exists and is not an empty folder. Choose another, so that nothing is overwritten.")

    if isinstance(run.folder, Path):  # no local folder is inside a run in a bucket
        run_folders = [str(archived.folder) for archived in (run, *run.archive.runs())]
        if any(folder.is_relative_to(run_folder) for run_folder in run_folders):
            raise InputError(f"{folder} is inside an archived run, which is never changed. Choose another folder.")


def _require_declared_tables(run: Run) -> None:
    """Refuse a run that holds a table which this version does not know.

    To leave that table out would not be enough: what is withheld from the others may have to allow for it.
    """
    for file_name in run.manifest["outputs"]:
        if file_name.endswith(".parquet"):
            declaration_of(file_name.removesuffix(".parquet"))


def _about_sheet(run: Run) -> pd.DataFrame:
    about = {
        "study": run.manifest["study"]["name"],
        "run": run.id,
        "created": run.manifest["created"],
        "digest": run.digest,
    }
    return pd.DataFrame(about.items(), columns=["item", "value"])


def _workbook(sheets: Mapping[str, pd.DataFrame]) -> bytes:
    """Return an Excel workbook in which no label becomes a formula or a link."""
    options = {"strings_to_formulas": False, "strings_to_urls": False, "in_memory": True}
    content = io.BytesIO()
    with pd.ExcelWriter(content, engine="xlsxwriter", engine_kwargs={"options": options}) as writer:
        for name, table in sheets.items():
            if len(table) > _MOST_ROWS_IN_A_SHEET:
                raise InputError(f"The {name} table has more rows than an Excel sheet holds. Export without --excel.")
            sheet = writer.book.add_worksheet(name)
            sheet.add_write_handler(str, _write_as_text)
            table.to_excel(writer, sheet_name=name, index=False, freeze_panes=(1, 0))
            sheet.autofit(_WIDEST_COLUMN_PIXELS)
    return content.getvalue()


def _write_as_text(sheet: Any, row: int, column: int, text: str, *cell_format: Any) -> Any:
    """Write one cell as text. Left to itself, XlsxWriter takes "{=…}" for an array formula whatever its options say."""
    if not text:
        return None  # the library then writes a blank cell
    return sheet.write_string(row, column, text, *cell_format)


def _write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write every file aside before moving any into place, so that a full disk leaves no half-written export."""
    folder.mkdir(parents=True, exist_ok=True)
    staging = Path(tempfile.mkdtemp(dir=folder, prefix=".export-"))
    try:
        for name, content in files.items():
            (staging / name).write_bytes(content)
        for name in files:
            (staging / name).rename(folder / name)
    finally:
        remove_tree(staging)
