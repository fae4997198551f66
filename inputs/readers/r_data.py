"""Reads a data frame from one of R's files.

An `.rds` file holds one object without a name. An `.rda` file holds any number of named objects, among which the
study's key `member` chooses. `r_objects` parses the file, and `r_frames` turns a data frame into a table.
"""

from __future__ import annotations

import re

from surveyblend.errors import InputError
from surveyblend.inputs.readers.sources import Source
from surveyblend.inputs.readers.table import Table, Wanted
from surveyblend.inputs.study.keys import Reading

# Each form states the version of R's serialisation, which is 2 or 3.
_SIGNATURE = re.compile(
    rb"RD[XAB][23]\r?\n"  # an .rda file
    rb"|[XB]\n(\0\0\0[\2\3]|[\2\3]\0\0\0)"  # a binary .rds file, in either byte order
    rb"|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n"  # an .rds file written as text
)
# Text from a machine with one of these encodings needs no special decoding. The second is ASCII's formal name.
_READABLE_AS_UTF8 = ("UTF-8", "ANSI_X3.4-1968")


def is_r(content: bytes) -> bool:
    """Return whether the bytes begin as those of a decompressed `.rds` or `.rda` file do."""
    return bool(_SIGNATURE.match(content))


def read(source: Source, options: Reading, wanted: Wanted) -> Table:
    """Return the wanted columns of the file's one data frame, or of the one that `member` names."""
    # These import the rdata library, which only a study with an R file should wait for.
    from surveyblend.inputs.readers.r_frames import FrameReader
    from surveyblend.inputs.readers.r_objects import parse_file

    try:
        r_file = parse_file(source.content, source.name)
        encoding = options.encoding
        if not encoding and r_file.native_encoding not in _READABLE_AS_UTF8:
            encoding = r_file.native_encoding

        reader = FrameReader(source.name, encoding)
        frame = reader.choose_frame(r_file.objects, options.member)
        return reader.table(frame, options, wanted)
    except (InputError, MemoryError):
        raise
    except Exception:  # the library has no error of its own for a damaged file
        raise InputError(f"{source.name} is a truncated or damaged R file, or needs encoding to be set.") from None
