"""Turns a parsed R data frame into a table, with its factors, dates, and haven's labels and missing codes.

In R, a data frame is a list of vectors. A vector has a basic type (logical, integer, real or text) and named
attributes that say what its values mean. These are the attributes that are read here:

- `class`: such as "factor", "Date", "POSIXct" (a date with a time) or "integer64";
- `levels`: a factor's levels, which its values number from 1;
- `label` and `labels`: the question's text and the value labels, as the haven package keeps them;
- `na_values` and `na_range`: the codes that an SPSS file declared as missing, as haven keeps them.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from rdata.parser import RObject, RObjectType

from surveyblend.errors import InputError, first_few, suggestion
from surveyblend.estimators.numerics.arrays import Floats
from surveyblend.inputs import limits
from surveyblend.inputs.readers.decoding import decode_mixed
from surveyblend.inputs.readers.frames import typed_columns
from surveyblend.inputs.readers.r_objects import entries_by_name
from surveyblend.inputs.readers.table import Table, Wanted
from surveyblend.inputs.study.keys import Reading
from surveyblend.inputs.values.categories import level_key
from surveyblend.inputs.values.dates import SECONDS_IN_A_DAY

_ATTRIBUTE_TYPES = (RObjectType.INT, RObjectType.REAL, RObjectType.STR)
_COLUMN_TYPES = (RObjectType.LGL, *_ATTRIBUTE_TYPES)
# Flags by which a single text states its own encoding.
_LATIN_1_FLAG = 4
_UTF_8_FLAG = 8
_FARTHEST_SECONDS = 2e11  # about 6,000 years from 1970; a time beyond that, such as R's Inf, is read as missing


@dataclass(frozen=True)
class FrameReader:
    """Reads the objects of one R file."""

    file: str  # the file's name, for messages
    encoding: str | None  # of the texts that state none; None for UTF-8, with any stray byte read as Windows-1252

    def choose_frame(self, objects: dict[str, RObject], member: str | None) -> RObject:
        """Return the data frame that `member` names, or else the only one."""
        frames = {name: value for name, value in objects.items() if "data.frame" in self._attribute(value, "class")}
        if not frames:
            raise InputError(f"{self.file} holds no data frame. From a survey design, save its variables.")

        if member is not None:
            if member not in frames:
                raise InputError(f'{self.file} has no data frame "{member}".{suggestion(member, frames)}')
            return frames[member]

        if len(frames) > 1:
            raise InputError(f"{self.file} holds several data frames ({first_few(frames, 20)}). Name one as member.")
        return next(iter(frames.values()))

    def table(self, frame: RObject, options: Reading, wanted: Wanted) -> Table:
        """Return the wanted columns of a data frame, with their declared missing codes set to missing."""
        header = tuple((name or "").strip() for name in self._attribute(frame, "names"))
        vectors = self._wanted_vectors(frame, header, wanted)

        lengths = {len(vector.value) for vector in vectors.values()}
        if len(lengths) > 1:
            raise ValueError("The columns differ in length.")  # the caller reports a damaged file
        row_count = max(lengths, default=0)
        limits.require_table_size(row_count, len(vectors), self.file)

        series = {}
        declared_missing = {}
        for name, vector in vectors.items():
            values = self._as_series(vector)
            has_missing_code = self._has_missing_code(vector, values)
            series[name] = values.mask(has_missing_code) if has_missing_code.any() else values
            declared_missing[name] = int(has_missing_code.sum())

        columns = typed_columns(series, self.file, options.decimal)
        for name, vector in vectors.items():
            columns[name] = replace(
                columns[name],
                labels=self._value_labels(vector),
                title=self._title(vector),
                declared_missing=declared_missing[name],
            )
        return Table(self.file, header, columns, row_count=row_count)

    def _wanted_vectors(self, frame: RObject, header: tuple[str, ...], wanted: Wanted) -> dict[str, RObject]:
        """Return the wanted columns by name. A list or a matrix is refused, except that a draft passes over it."""
        vectors = {header[position]: frame.value[position] for position in wanted.positions(header, self.file)}

        lists = [name for name, vector in vectors.items() if vector.info.type not in _COLUMN_TYPES]
        matrices = [name for name, vector in vectors.items() if self._has_several_columns(vector)]
        unusable = lists + matrices
        if unusable and not wanted.everything:
            raise InputError(f'{self.file}, column "{unusable[0]}" holds lists or other objects, not single values.')
        return {name: vector for name, vector in vectors.items() if name not in unusable}

    def _has_several_columns(self, vector: RObject) -> bool:
        sizes_after_rows = list(self._attribute(vector, "dim")[1:])
        return sizes_after_rows not in ([], [1])

    def _as_series(self, vector: RObject) -> pd.Series:
        """Return a vector's values as its class means them."""
        values = self._values(vector)
        classes = self._attribute(vector, "class")

        if "factor" in classes:
            return _factor_series(values, levels=self._attribute(vector, "levels"))
        if "integer64" in classes:
            # The bit64 package keeps an integer in the bits of a real, with the lowest integer for NA.
            integers = np.asarray(vector.value).view(np.int64)
            return pd.Series(integers, dtype="Int64").mask(integers == np.iinfo(np.int64).min)
        if "Date" in classes:
            return _times_since_1970(values, unit_seconds=SECONDS_IN_A_DAY).dt.strftime("%Y-%m-%d")
        if "POSIXct" in classes:
            time_zone = "".join(self._attribute(vector, "tzone")[:1])
            return _on_local_clock(_times_since_1970(values, unit_seconds=1), time_zone)
        if vector.info.type == RObjectType.LGL:
            return pd.Series(values).map({0.0: "FALSE", 1.0: "TRUE"})
        return pd.Series(values)

    def _has_missing_code(self, vector: RObject, values: pd.Series) -> pd.Series:
        """Return which rows hold a code that the vector declares as missing."""
        has_code = values.isin(self._attribute(vector, "na_values"))
        missing_range = self._attribute(vector, "na_range")
        if len(missing_range):
            has_code = has_code | values.between(*missing_range)
        return has_code & values.notna()

    def _value_labels(self, vector: RObject) -> dict[str, str]:
        """Return each code's label, by the code's level key. haven keeps the codes, and names each by its label."""
        codes = entries_by_name(vector.attributes).get("labels")
        if codes is None:
            return {}
        labels = self._attribute(codes, "names")
        if not labels:
            return {}

        label_of_code = {}
        for code, label in zip(self._values(codes), labels, strict=True):
            if label and pd.notna(code):
                plain_code = float(code) if isinstance(code, float) else code  # Python's float, and not NumPy's
                label_of_code[level_key(plain_code)] = label.strip()
        return label_of_code

    def _title(self, vector: RObject) -> str:
        label = self._attribute(vector, "label")
        if len(label) and isinstance(label[0], str):
            return label[0]
        return ""

    def _attribute(self, owner: RObject, name: str) -> Any:
        """Return an attribute's numbers or texts; an empty list if it is absent or holds anything else."""
        attribute = entries_by_name(owner.attributes).get(name)
        if attribute is None or attribute.info.type not in _ATTRIBUTE_TYPES:
            return []
        return self._values(attribute)

    def _values(self, vector: RObject) -> Any:
        """Return a vector of text as a list, with None for NA; and any other as an array of floats, with NaN."""
        if vector.info.type != RObjectType.STR:
            with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN, which adding zero makes a plain one
                numbers = np.ma.asarray(vector.value).astype(float)
                return np.ma.filled(numbers, np.nan) + 0.0

        # The parser gives one object for all equal texts, so each is decoded only once.
        distinct_cells = {id(cell): cell for cell in vector.value}
        texts = {identity: self._text(cell) for identity, cell in distinct_cells.items()}
        return [texts[id(cell)] for cell in vector.value]

    def _text(self, cell: RObject) -> str | None:
        if cell.value is None:
            return None

        states_its_encoding = cell.info.gp & (_LATIN_1_FLAG | _UTF_8_FLAG)
        if self.encoding and not states_its_encoding:
            return str(cell.value.decode(self.encoding, "replace"))
        return decode_mixed(cell.value)


def _factor_series(level_numbers: Floats, levels: list[str | None]) -> pd.Series:
    """Return a factor as a pandas categorical, with its levels in R's order."""
    # A missing value gets position −1, which picks the None at the end.
    positions = np.nan_to_num(level_numbers).astype(int) - 1
    level_of_row = np.array([*levels, None], dtype=object)[positions]

    distinct_levels = dict.fromkeys(level for level in levels if level is not None)
    return pd.Series(pd.Categorical(level_of_row, distinct_levels))


def _times_since_1970(counts: Floats, unit_seconds: int) -> pd.Series:
    """Return R's count of days or seconds as times in UTC, to the nearest second."""
    in_range = np.abs(counts) < _FARTHEST_SECONDS / unit_seconds
    seconds = np.where(in_range, counts, np.nan) * unit_seconds
    return pd.Series(np.round(seconds).astype("datetime64[s]"))


def _on_local_clock(utc_times: pd.Series, time_zone: str) -> pd.Series:
    """Return the times as the clock showed them in this zone."""
    if time_zone in ("", "UTC", "GMT"):
        return utc_times
    return utc_times.dt.tz_localize("UTC").dt.tz_convert(time_zone).dt.tz_localize(None)
