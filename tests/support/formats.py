"""Ways in which people save a table. Each writes `frame` to `path`."""

import csv
import gzip
import io
import zipfile

import pandas as pd
import pyreadstat
import rdata


def text(encoding="utf-8", change=lambda content: content, **options):
    return lambda frame, path: path.write_bytes(change(frame.to_csv(index=False, **options)).encode(encoding))


def _with_blank_rows(content):
    header, first, *rest = content.splitlines()
    return "\n".join([header, "", first, "," * header.count(","), "   ", *rest, "," * header.count(","), "", ""])


def _padded(frame, path):
    frame.map(lambda cell: "" if pd.isna(cell) else f" {cell}  ").add_prefix(" ").to_csv(path, index=False)


def _excel(frame, path):
    with path.open("wb") as file, pd.ExcelWriter(file, engine="xlsxwriter") as writer:
        pd.DataFrame({"About": ["Made for a test"]}).to_excel(writer, sheet_name="Notes", index=False)
        frame.to_excel(writer, sheet_name="Data", index=False, startrow=2)
        writer.sheets["Data"].write(0, 0, "Table 1: respondents")


def _statistical(write, **options):
    def save(frame, path):
        words = [name for name in frame if frame[name].dtype.kind not in "fi"]
        write(
            frame.assign(**{name: frame[name].astype(str).fillna("").astype(object) for name in words}), path, **options
        )

    return save


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, each in files.items():
            archive.writestr(name, each)
    return content.getvalue()


def _r(write, **options):
    def save(frame, path):
        words = [name for name in frame if frame[name].dtype.kind not in "fi"]
        write(
            path, frame.assign(**{name: frame[name].map(str, "ignore").astype("category") for name in words}), **options
        )

    return save


def with_headings(frame, *rows):
    """Text under the column names, as a survey platform writes it."""
    return pd.concat([pd.DataFrame([list(map(row, frame)) for row in rows], columns=frame.columns), frame])


def _qualtrics(frame):
    return with_headings(frame, lambda name: f"What is your {name},\nif any?", lambda name: f'{{"ImportId":"{name}"}}')


WRITERS = {
    "qualtrics": lambda frame, path: text()(_qualtrics(frame), path),
    "qualtrics workbook": lambda frame, path: _excel(_qualtrics(frame), path),
    "zip": lambda frame, path: path.write_bytes(
        zipped({"x/data.csv": frame.to_csv(index=False), "README.txt": "a", "__MACOSX/x/._data.csv": "b"})
    ),
    "rds": _r(rdata.write_rds),
    "rda": _r(
        lambda path, frame, **options: rdata.write_rda(path, {"d": frame, "n": 1.0}, **options), compression="xz"
    ),
    "csv": text(),
    "bom": text("utf-8-sig", lineterminator="\r\n"),
    "utf-16 tsv": text("utf-16", sep="\t"),
    "utf-16 with no mark": text("utf-16-le"),
    "windows-1252": text("cp1252"),
    "decimal commas": text(sep=";", decimal=","),
    "quoted decimal commas": text(decimal=","),
    "bars, old line ends": text(sep="|", lineterminator="\r"),
    "all quoted": text(quoting=csv.QUOTE_ALL),
    "title": text(change=lambda content: 'Survey of 2026, wave "2"\nExported today\n\n' + content),
    "blank rows": text(change=_with_blank_rows),
    "padded": _padded,
    "gzip": lambda frame, path: path.write_bytes(gzip.compress(frame.to_csv(index=False).encode())),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "excel": _excel,
    "spss": _statistical(pyreadstat.write_sav),
    "compressed spss": _statistical(pyreadstat.write_sav, compress=True),
    "stata": _statistical(pyreadstat.write_dta),
    "old stata": lambda frame, path: frame.to_stata(path, write_index=False, version=114),
    "sas transport": _statistical(pyreadstat.write_xport),
}
