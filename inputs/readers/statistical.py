"""SPSS, Stata and SAS files, with their value labels and declared missing codes."""

from __future__ import annotations

import codecs
import io
import re
import string
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pandas as pd

from surveyblend.errors import Finding, InputError
from surveyblend.inputs import limits
from surveyblend.inputs.readers.decoding import from_unknown, mended
from surveyblend.inputs.readers.frames import typed_columns
from surveyblend.inputs.readers.sources import Source
from surveyblend.inputs.readers.table import Table, Wanted
from surveyblend.inputs.study.keys import Reading
from surveyblend.inputs.values.categories import level_key, spell

_NAMES_NO_ENCODING = re.compile(rb"[f-s]|<stata_dta><header><release>117")  # Stata before version 14
_SECONDS_IN_A_DAY = 86_400
_READERS = {"SPSS": "read_sav", "Stata": "read_dta", "SAS": "read_sas7bdat", "SAS transport": "read_xport"}


def kind(content: bytes) -> str | None:
    if content.startswith((b"$FL2", b"$FL3")):
        return "SPSS"
    # Before version 13, a Stata file began with its format number, byte order and file type.
    if content.startswith(b"<stata_dta>") or (102 <= content[0] <= 115 and content[1:3] in (b"\1\1", b"\2\1")):
        return "Stata"
    if content[12:16] == b"\xc2\xea\x81\x60":
        return "SAS"
    return "SAS transport" if content.startswith(b"HEADER RECORD*******LIB") else None


def read(kind: str, source: Source, options: Reading, wanted: Wanted, catalog: Source | None) -> Table:
    if options.encoding is not None:
        return _read(kind, source, options, wanted, catalog, str)
    if not (kind == "Stata" and _NAMES_NO_ENCODING.match(source.content)):
        with suppress(_Unreadable):
            return _read(kind, source, options, wanted, catalog, mended)
    # Latin-1 keeps every byte, so each text can be judged on its own.
    bytewise = options.model_copy(update={"encoding": "latin-1"})
    return _read(kind, source, bytewise, wanted, catalog, lambda text: from_unknown(text.encode("latin-1", "replace")))


class _Unreadable(InputError):
    """The library's refusal, which one stray byte can cause."""


def _read(
    kind: str, source: Source, options: Reading, wanted: Wanted, catalog: Source | None, mend: Callable[[str], str]
) -> Table:
    declared = _call(_READERS[kind], source, options.encoding, metadataonly=True)[1]
    # The library renames a repeated column.
    header = tuple(re.sub(r"_duplicated\d+$", "", mend(name)) for name in declared.column_names)
    rows = declared.number_rows or 0
    chosen = [declared.column_names[position] for position in wanted.positions(header, source.name)]
    if not chosen:
        return Table(source.name, header, {}, rows)
    limits.require(rows, limits.ROWS, f"{source.name}, rows")
    limits.require(rows * len(chosen), limits.CELLS, f"{source.name}, cells to read")
    frame, meta = _call(_READERS[kind], source, options.encoding, usecols=chosen)
    if len(frame) < rows or _cut_short(kind, source, declared):
        raise InputError(f"{source.name} is truncated. Fetch it again.")
    timed = [name for name in chosen if pd.api.types.infer_dtype(frame[name]) == "time"]
    stored = _as_stored(
        kind, source, options.encoding, [name for name in chosen if name in timed or frame[name].hasnans]
    )
    # The library makes a time of day of any duration, so 25 hours would be 1.
    seconds = {name: stored[name].mask(frame[name].isna()).astype(float) for name in timed}
    frame = frame.assign(**{name: each for name, each in seconds.items() if each.max() >= _SECONDS_IN_A_DAY})
    labels = meta.variable_value_labels
    if catalog:
        formats = _call("read_sas7bcat", catalog, options.encoding)[1].value_labels
        labels = {name: formats.get(label, {}) for name, label in meta.variable_to_label.items()}
    series = {name: frame[name].infer_objects() for name in chosen}
    for name in chosen:
        if meta.readstat_variable_types[name] == "string":
            changed = {text: new for text in series[name].dropna().unique() if (new := mend(text)) != text}
            series[name] = series[name].map(changed).fillna(series[name]) if changed else series[name]
        if meta.readstat_variable_types[name] == "float":  # single precision, which the library has widened
            series[name] = series[name].astype("float32")
    columns = {
        mend(name): replace(
            column,
            labels={
                level_key(mend(spell(code))): mend(str(label)).strip()
                for code, label in labels.get(name, {}).items()
                if label
            },
            title=mend(meta.column_names_to_labels.get(name) or ""),
            declared_missing=_count_declared(kind, stored[name][frame[name].isna()]) if name in stored else 0,
        )
        for name, column in typed_columns(series, source.name, options.decimal).items()
    }
    findings = [
        Finding("warning", f'{source.name}, column "{name}": its value labels are absent. The file may be truncated.')
        for name in chosen
        if kind == "Stata" and name in meta.variable_to_label and name not in labels
    ]
    return Table(source.name, header, columns, len(frame), tuple(findings))


def _as_stored(kind: str, source: Source, encoding: str | None, names: list[str]) -> pd.DataFrame:
    """Declared missing codes are left in, and dates are numbers: the library cannot make a date of every code."""
    if not names:
        return pd.DataFrame()
    tagged = {} if kind == "SAS transport" else {"user_missing": True}
    return _call(_READERS[kind], source, encoding, usecols=names, disable_datetime_conversion=True, **tagged)[0]


def _count_declared(kind: str, missing: pd.Series) -> int:
    """Once the library has kept a Stata tag such as .a, it gives arbitrary integers for the plain missing values."""
    return int(missing.isin(list(string.ascii_lowercase)).sum() if kind == "Stata" else missing.count())


def _cut_short(kind: str, source: Source, declared: Any) -> bool:
    """The library reads what there is of these formats, and says nothing."""
    content = source.content
    if content.startswith(b"<stata_dta>"):
        return content.rfind(b"</stata_dta>") < 0
    if kind != "SAS transport":
        return False
    if content.count(b"HEADER RECORD*******MEMB") > 1:
        raise InputError(f"{source.name} holds several data sets. Export the one to use on its own.")
    start, width = content.index(b"HEADER RECORD*******OBS"), sum(declared.variable_storage_width.values())
    rows, spare = divmod(len(content) - start - 80, width)
    stated = content[start + 48 : start + 63].strip()  # zero before version 8
    return bool(
        len(content) % 80 or content[len(content) - spare :].strip(b" \0") or (stated.isdigit() and rows < int(stated))
    )


def _iconv_name(encoding: str | None) -> str | None:
    """The library knows `iso8859-1`, but not Python's other names for it, such as `latin-1`."""
    with suppress(LookupError, ValueError):
        if encoding and (name := codecs.lookup(encoding).name).startswith("iso8859"):
            return name
    return encoding


def _call(reader: str, source: Source, encoding: str | None, **arguments: Any) -> tuple[pd.DataFrame, Any]:
    import pyreadstat

    try:
        with warnings.catch_warnings(action="ignore"):
            frame, meta = getattr(pyreadstat, reader)(
                io.BytesIO(source.content), encoding=_iconv_name(encoding), **arguments
            )
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, OverflowError, LookupError, OSError):
        raise _Unreadable(f"{source.name} is truncated or damaged, or needs encoding to be set.") from None
    return frame, meta
