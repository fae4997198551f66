"""Reads SPSS, Stata and SAS files, with their value labels and declared missing codes, by the pyreadstat library.

A value label is the text of a stored code, such as "Female" for 2. A declared missing code is one that the file itself
marks as no answer, such as SPSS's 99 or Stata's `.a`. The library sets those to missing, and they are counted here.
SAS has two formats: the data set (`.sas7bdat`), whose value labels are in a separate catalog, and the transport file
(`.xpt`).

Much of the code makes up for the library, which reads some damaged files without a word and misreads some text.
"""

from __future__ import annotations

import codecs
import io
import re
import string
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import pandas as pd

from surveyblend.errors import Finding, InputError
from surveyblend.inputs import limits
from surveyblend.inputs.readers.decoding import decode_mixed, repair_misread_utf8
from surveyblend.inputs.readers.frames import typed_columns
from surveyblend.inputs.readers.sas_transport import transport_is_cut_short
from surveyblend.inputs.readers.sources import Source
from surveyblend.inputs.readers.stored_dates import SPSS_CLOCK, Clock, sas_clock, spelled_dates, stata_clock
from surveyblend.inputs.readers.table import Table, Wanted
from surveyblend.inputs.study.keys import Reading
from surveyblend.inputs.values.categories import level_key, spell
from surveyblend.inputs.values.dates import SECONDS_IN_A_DAY

# Each format is known by the name of the library's function that reads it.
_SPSS = "read_sav"
_STATA = "read_dta"
_SAS = "read_sas7bdat"
_SAS_TRANSPORT = "read_xport"
_SAS_CATALOG = "read_sas7bcat"

_OLD_STATA_FORMAT_NUMBERS = range(102, 116)
_STATA_BEFORE_VERSION_14 = re.compile(rb"[f-s]|<stata_dta><header><release>117")  # these files name no encoding
_STATA_MISSING_TAGS = list(string.ascii_lowercase)  # .a to .z, as the library gives them


def is_spss(content: bytes) -> bool:
    """Return whether the bytes begin as those of a `.sav` or `.zsav` file do."""
    return content.startswith((b"$FL2", b"$FL3"))


def is_stata(content: bytes) -> bool:
    """Return whether the bytes, of which there is at least one, begin as a `.dta` file's do."""
    if content.startswith(b"<stata_dta>"):
        return True
    # Before version 13, a Stata file began with its format number, byte order and file type.
    return content[0] in _OLD_STATA_FORMAT_NUMBERS and content[1:3] in (b"\1\1", b"\2\1")


def is_sas(content: bytes) -> bool:
    """Return whether the bytes have the signature of a `.sas7bdat` file."""
    return content[12:16] == b"\xc2\xea\x81\x60"


def is_sas_transport(content: bytes) -> bool:
    """Return whether the bytes begin as an `.xpt` file's do."""
    return content.startswith(b"HEADER RECORD*******LIB")


def read_spss(source: Source, options: Reading, wanted: Wanted) -> Table:
    """Return the wanted columns of an SPSS file."""
    return _read(_SPSS, source, options, wanted)


def read_stata(source: Source, options: Reading, wanted: Wanted) -> Table:
    """Return the wanted columns of a Stata file."""
    return _read(_STATA, source, options, wanted)


def read_sas(source: Source, options: Reading, wanted: Wanted, catalog: Source | None = None) -> Table:
    """Return the wanted columns of a SAS data set, with the value labels that are in `catalog`."""
    return _read(_SAS, source, options, wanted, catalog)


def read_sas_transport(source: Source, options: Reading, wanted: Wanted) -> Table:
    """Return the wanted columns of a SAS transport file."""
    return _read(_SAS_TRANSPORT, source, options, wanted)


def _read(file_format: str, source: Source, options: Reading, wanted: Wanted, catalog: Source | None = None) -> Table:
    """Read in the study's encoding; or else in the one that the file names; or else text by text."""

    def read_in(encoding: str | None, repair: Callable[[str], str]) -> Table:
        return _Reader(file_format, source, catalog, encoding, repair).table(options, wanted)

    if options.encoding is not None:
        return read_in(options.encoding, repair=str)  # `str` leaves a text as it is

    names_no_encoding = file_format == _STATA and _STATA_BEFORE_VERSION_14.match(source.content)
    if not names_no_encoding:
        with suppress(_Unreadable):
            return read_in(None, repair=repair_misread_utf8)

    # Latin-1 keeps every byte, so each text can be judged on its own.
    return read_in("latin-1", repair=lambda text: decode_mixed(text.encode("latin-1", "replace")))


class _Unreadable(InputError):
    """The library's refusal of a file, which one stray byte can cause."""


class _LibraryResult(NamedTuple):
    frame: pd.DataFrame
    metadata: Any  # the library's record of the names, labels, types and number of rows


@dataclass(frozen=True)
class _Reader:
    """One attempt to read a file in one encoding."""

    file_format: str
    source: Source
    catalog: Source | None
    encoding: str | None  # None leaves it to the library, which takes the one that the file names
    repair: Callable[[str], str]  # applied to every name, label and text that the library returns

    def table(self, options: Reading, wanted: Wanted) -> Table:
        """Return the wanted columns. Raise `_Unreadable` if the library refuses the file."""
        file = self.source.name
        whole_file = self._load(metadataonly=True).metadata
        stated_rows = whole_file.number_rows or 0

        # The library renames a repeated column, which would hide the repetition.
        header = tuple(re.sub(r"_duplicated\d+$", "", self.repair(name)) for name in whole_file.column_names)
        names = [whole_file.column_names[position] for position in wanted.positions(header, file)]
        if not names:
            return Table(file, header, columns={}, row_count=stated_rows)
        limits.require_table_size(stated_rows, len(names), file)

        frame, metadata = self._load_with_dates(names)
        if len(frame) < stated_rows or self._is_cut_short(whole_file):
            raise InputError(f"{file} is truncated. Fetch it again.")

        # The stored codes are needed to count the declared missing codes, and to mend durations.
        time_names = [name for name in names if pd.api.types.infer_dtype(frame[name]) == "time"]
        stored = self._load_as_stored([name for name in names if name in time_names or frame[name].hasnans])
        frame = _with_long_durations_in_seconds(frame, stored, time_names)
        value_labels = self._value_labels(metadata)
        series = {name: self._repaired_series(frame[name], metadata.readstat_variable_types[name]) for name in names}

        columns = {}
        for name, column in typed_columns(series, file, options.decimal).items():
            columns[self.repair(name)] = replace(
                column,
                labels=self._by_level_key(value_labels.get(name, {})),
                title=self.repair(metadata.column_names_to_labels.get(name) or ""),
                declared_missing=self._count_declared_missing(frame[name], stored[name]) if name in stored else 0,
            )

        findings = self._warn_of_absent_labels(names, metadata)
        return Table(file, header, columns, row_count=len(frame), findings=findings)

    def _load(self, **arguments: Any) -> _LibraryResult:
        return _call_library(self.file_format, self.source, self.encoding, **arguments)

    def _load_with_dates(self, names: list[str]) -> _LibraryResult:
        """Return these columns with their dates converted, even those that are beyond the library."""
        with suppress(_Unreadable):
            return self._load(usecols=names)

        frame, metadata = self._load(usecols=names, disable_datetime_conversion=True)
        for name in names:
            try:
                frame[name] = self._load(usecols=[name]).frame[name]
            except _Unreadable:
                frame[name] = spelled_dates(frame[name], self._clock(metadata.original_variable_types[name] or ""))
        return _LibraryResult(frame, metadata)

    def _clock(self, display_format: str) -> Clock:
        if self.file_format == _SPSS:
            return SPSS_CLOCK
        return stata_clock(display_format) if self.file_format == _STATA else sas_clock(display_format)

    def _load_as_stored(self, names: list[str]) -> pd.DataFrame:
        """Return these columns with their declared missing codes left in.

        Dates are left as numbers, since the library cannot make a date of every code.
        """
        if not names:
            return pd.DataFrame()
        if self.file_format == _SAS_TRANSPORT:  # for which the library cannot keep the codes
            return self._load(usecols=names, disable_datetime_conversion=True).frame
        return self._load(usecols=names, disable_datetime_conversion=True, user_missing=True).frame

    def _is_cut_short(self, metadata: Any) -> bool:
        """Return whether a newer Stata file or a transport file lacks its end. The library would not say so."""
        if self.source.content.startswith(b"<stata_dta>"):
            return self.source.content.rfind(b"</stata_dta>") < 0
        if self.file_format == _SAS_TRANSPORT:
            return transport_is_cut_short(self.source, row_bytes=sum(metadata.variable_storage_width.values()))
        return False

    def _value_labels(self, metadata: Any) -> Mapping[str, Mapping[Any, Any]]:
        """Return each column's labels by stored code. A SAS column names a set of labels, which the catalog holds."""
        if self.catalog is None:
            return dict(metadata.variable_value_labels)

        label_sets = _call_library(_SAS_CATALOG, self.catalog, self.encoding).metadata.value_labels
        return {name: label_sets.get(set_name, {}) for name, set_name in metadata.variable_to_label.items()}

    def _by_level_key(self, labels: Mapping[Any, Any]) -> dict[str, str]:
        """Return the labels that are not empty, by the form in which codes are compared: `2` for `2.0`."""
        repaired = {}
        for code, label in labels.items():
            if label:
                repaired[level_key(self.repair(spell(code)))] = self.repair(str(label)).strip()
        return repaired

    def _repaired_series(self, values: pd.Series, stored_type: str) -> pd.Series:
        values = values.infer_objects()
        # The library widens single precision. It is also how Stata stores a date, which is no longer a number here.
        if stored_type == "float" and values.dtype.kind == "f":
            return values.astype("float32")
        if stored_type != "string":
            return values

        repairs = {text: self.repair(text) for text in values.dropna().unique()}
        changes = {text: repaired for text, repaired in repairs.items() if repaired != text}
        return values.map(changes).fillna(values) if changes else values

    def _count_declared_missing(self, values: pd.Series, as_stored: pd.Series) -> int:
        """Return how many of a column's missing values are stored as a declared code, and not as a plain blank."""
        stored_where_missing = as_stored[values.isna()]
        if self.file_format == _STATA:
            # Once the library has kept a tag such as .a, it gives arbitrary integers for the plain missing values.
            return int(stored_where_missing.isin(_STATA_MISSING_TAGS).sum())
        return int(stored_where_missing.count())

    def _warn_of_absent_labels(self, names: list[str], metadata: Any) -> tuple[Finding, ...]:
        """Return a warning for each Stata column that names labels which the file lacks. Stata stores them last."""
        if self.file_format != _STATA:
            return ()

        findings = []
        for name in names:
            if name in metadata.variable_to_label and name not in metadata.variable_value_labels:
                message = (
                    f'{self.source.name}, column "{name}": its value labels are absent. The file may be truncated.'
                )
                findings.append(Finding("warning", message, code="value_labels_absent", subject=name))
        return tuple(findings)


def _with_long_durations_in_seconds(frame: pd.DataFrame, stored: pd.DataFrame, time_names: list[str]) -> pd.DataFrame:
    """Return the frame with the stored seconds in place of any column of times that reaches 24 hours.

    The library makes a time of day of any duration, so 25 hours would be 1.
    """
    durations = {}
    for name in time_names:
        seconds = stored[name].mask(frame[name].isna()).astype(float)
        if seconds.max() >= SECONDS_IN_A_DAY:
            durations[name] = seconds
    return frame.assign(**durations)


def _call_library(function_name: str, source: Source, encoding: str | None, **arguments: Any) -> _LibraryResult:
    import pyreadstat

    read = getattr(pyreadstat, function_name)
    try:
        with warnings.catch_warnings(action="ignore"):
            frame, metadata = read(io.BytesIO(source.content), encoding=_library_name_of(encoding), **arguments)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, OverflowError, LookupError, OSError):
        raise _Unreadable(f"{source.name} is truncated or damaged, or needs encoding to be set.") from None
    return _LibraryResult(frame, metadata)


def _library_name_of(encoding: str | None) -> str | None:
    """Return a name of the encoding that the library knows. It knows `iso8859-1`, but not Python's `latin-1`."""
    if not encoding:
        return encoding
    try:
        standard_name = codecs.lookup(encoding).name
    except (LookupError, ValueError):
        return encoding
    return standard_name if standard_name.startswith("iso8859") else encoding
