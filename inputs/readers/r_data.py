"""R's `.rds` and `.rda` files: data frames with their factors, dates, and haven's labels and missing codes."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from surveyblend.errors import InputError, first_few, suggestion
from surveyblend.inputs import limits
from surveyblend.inputs.readers.decoding import from_unknown
from surveyblend.inputs.readers.frames import typed_columns
from surveyblend.inputs.readers.sources import Source
from surveyblend.inputs.readers.table import Table, Wanted
from surveyblend.inputs.study.keys import Reading
from surveyblend.inputs.values.categories import level_key

if TYPE_CHECKING:
    from rdata.parser import RObject

_MARK = re.compile(rb"RD[XAB][23]\r?\n|[XB]\n(\0\0\0[\2\3]|[\2\3]\0\0\0)|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n")
_LATIN_1, _UTF_8 = 4, 8  # flags on each text
_SECONDS = {"Date": 86_400, "POSIXct": 1}


def is_r(content: bytes) -> bool:
    return bool(_MARK.match(content))


def read(source: Source, options: Reading, wanted: Wanted) -> Table:
    from surveyblend.inputs.readers.r_objects import parse, tagged

    try:
        top, native = parse(source.content, source.name)
        objects = tagged(top) if source.content.startswith(b"RD") else {"": top}
        reader = _Reader(source.name, options.encoding or (None if native in ("UTF-8", "ANSI_X3.4-1968") else native))
        return reader.table(reader.choose(objects, options.member), options, wanted)
    except (InputError, MemoryError):
        raise
    except Exception:  # the library has no error of its own for a damaged file
        raise InputError(f"{source.name} is a truncated or damaged R file, or needs encoding to be set.") from None


def _attributes(item: RObject) -> dict[str, RObject]:
    from surveyblend.inputs.readers.r_objects import tagged

    return tagged(item.attributes)


@dataclass(frozen=True)
class _Reader:
    file: str
    encoding: str | None  # of the texts that name none

    def choose(self, objects: dict[str, RObject], member: str | None) -> RObject:
        frames = {name: each for name, each in objects.items() if "data.frame" in self._values_of(each, "class")}
        if not frames:
            raise InputError(f"{self.file} holds no data frame. From a survey design, save its variables.")
        if member is not None and member not in frames:
            raise InputError(f'{self.file} has no data frame "{member}".{suggestion(member, frames)}')
        if member is None and len(frames) > 1:
            raise InputError(f"{self.file} holds several data frames ({first_few(frames, 20)}). Name one as member.")
        return frames[member or next(iter(frames))]

    def table(self, frame: RObject, options: Reading, wanted: Wanted) -> Table:
        header = tuple((name or "").strip() for name in self._values_of(frame, "names"))
        chosen = {header[at]: frame.value[at] for at in wanted.positions(header, self.file)}
        nested = [name for name, each in chosen.items() if each.info.type.name not in ("LGL", "INT", "REAL", "STR")]
        nested += [name for name, each in chosen.items() if list(self._values_of(each, "dim")[1:]) not in ([], [1])]
        if nested and not wanted.everything:
            raise InputError(f'{self.file}, column "{nested[0]}" holds lists or other objects, not single values.')
        chosen = {name: each for name, each in chosen.items() if name not in nested}
        (rows,) = {len(each.value) for each in chosen.values()} or {0}
        limits.require(rows, limits.ROWS, f"{self.file}, rows")
        limits.require(rows * len(chosen), limits.CELLS, f"{self.file}, cells to read")
        series = {name: self._series(each) for name, each in chosen.items()}
        declared = {name: self._declared_missing(chosen[name], each) for name, each in series.items()}
        series = {name: each.mask(declared[name]) if declared[name].any() else each for name, each in series.items()}
        columns = {
            name: replace(
                column,
                labels=self._labels(chosen[name]),
                title=" ".join(each for each in self._values_of(chosen[name], "label")[:1] if isinstance(each, str)),
                declared_missing=int(declared[name].sum()),
            )
            for name, column in typed_columns(series, self.file, options.decimal).items()
        }
        return Table(self.file, header, columns, rows)

    def _series(self, item: RObject) -> pd.Series:
        values, classes = self._values(item), self._values_of(item, "class")
        if "factor" in classes:
            levels = np.array([*self._values_of(item, "levels"), None], dtype=object)
            named = levels[np.nan_to_num(values).astype(int) - 1]
            return pd.Series(pd.Categorical(named, dict.fromkeys(each for each in levels if each is not None)))
        if "integer64" in classes:
            whole = np.asarray(item.value).view(np.int64)
            return pd.Series(whole, dtype="Int64").mask(whole == np.iinfo(np.int64).min)
        if unit := next((seconds for name, seconds in _SECONDS.items() if name in classes), 0):
            seconds = np.where(np.abs(values) < 2e11 / unit, values, np.nan) * unit
            times = pd.Series(np.round(seconds).astype("datetime64[s]"))
            if unit == 1 and (zone := "".join(self._values_of(item, "tzone")[:1])) not in ("", "UTC", "GMT"):
                times = times.dt.tz_localize("UTC").dt.tz_convert(zone).dt.tz_localize(None)
            return times if unit == 1 else times.dt.strftime("%Y-%m-%d")
        if item.info.type.name == "LGL":
            return pd.Series(values).map({0.0: "FALSE", 1.0: "TRUE"})
        return pd.Series(values)

    def _declared_missing(self, item: RObject, series: pd.Series) -> pd.Series:
        declared, limits = series.isin(self._values_of(item, "na_values")), self._values_of(item, "na_range")
        return (declared | series.between(*limits) if len(limits) else declared) & series.notna()

    def _labels(self, item: RObject) -> dict[str, str]:
        if (labels := _attributes(item).get("labels")) is None or not (names := self._values_of(labels, "names")):
            return {}
        pairs = zip(list(self._values(labels)), names, strict=True)
        return {level_key(float(x) if isinstance(x, float) else x): y.strip() for x, y in pairs if y and pd.notna(x)}

    def _values_of(self, item: RObject, attribute: str) -> Any:
        found = _attributes(item).get(attribute)
        return [] if found is None or found.info.type.name not in ("INT", "REAL", "STR") else self._values(found)

    def _values(self, item: RObject) -> Any:
        if item.info.type.name != "STR":
            with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN
                return np.ma.filled(np.ma.asarray(item.value).astype(float), np.nan) + 0.0
        texts = {key: self._text(each) for key, each in {id(each): each for each in item.value}.items()}
        return [texts[id(each)] for each in item.value]

    def _text(self, item: RObject) -> str | None:
        if item.value is None:
            return None
        if self.encoding and not item.info.gp & (_LATIN_1 | _UTF_8):
            return str(item.value.decode(self.encoding, "replace"))
        return from_unknown(item.value)
