"""A simulation's folder. Each finished chunk of replicates is a file there, so an interrupted study can carry on."""

from __future__ import annotations

import json
import os
from pathlib import Path

import pandas as pd

from surveyblend.errors import InputError
from surveyblend.inputs.readers.arrow import parquet_frame
from surveyblend.outputs.identity import code_identity

Span = tuple[int, int]  # a chunk's `start` and `stop`: it holds the replicates in `range(start, stop)`


class SavedWork:
    """The saved chunks of one study, with one seed, by one version of the code."""

    def __init__(self, folder: Path, name: str, seed: int) -> None:
        """Claim the folder for the study of this name. Refuse it if its files would be mixed in or overwritten."""
        settings = json.dumps({"study": name, "seed": seed, "code": code_identity()["sha256"]})
        settings_path = folder / "settings.json"
        if settings_path.exists():
            if settings_path.read_text() != settings:
                raise InputError(f"{folder} holds work from another study, seed or version. Choose another --out.")
        elif (folder / "summary.csv").exists():
            raise InputError(f"{folder} already holds a summary.csv. Choose another --out.")

        self._chunks_folder = folder / "replicates"
        self._chunks_folder.mkdir(parents=True, exist_ok=True)
        _write_whole(settings_path, settings.encode())

    def has(self, span: Span) -> bool:
        """Return whether this chunk is saved."""
        return self._path(span).exists()

    def save(self, span: Span, rows: pd.DataFrame) -> None:
        """Save a finished chunk's rows."""
        _write_whole(self._path(span), rows.to_parquet(index=False))

    def load(self, spans: list[Span]) -> pd.DataFrame:
        """Return the rows of these chunks, in this order, as one table."""
        chunks = [parquet_frame(self._path(span).read_bytes()) for span in spans]
        return pd.concat(chunks, ignore_index=True)

    def _path(self, span: Span) -> Path:
        start, stop = span
        return self._chunks_folder / f"{start:07}-{stop:07}.parquet"


def _write_whole(path: Path, content: bytes) -> None:
    """Write under another name and then rename, so that an interruption cannot leave half a file."""
    unfinished = path.with_name(f".{path.name}.{os.getpid()}")
    unfinished.write_bytes(content)
    unfinished.replace(path)
