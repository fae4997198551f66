"""A study's folder. Each finished chunk of replicates is a file, so an interrupted study carries on from there."""

from __future__ import annotations

import json
import os
from pathlib import Path

import pandas as pd

from surveyblend.errors import InputError
from surveyblend.inputs.readers.arrow import parquet_frame
from surveyblend.outputs.identity import code_identity

Span = tuple[int, int]


class SavedWork:
    def __init__(self, folder: Path, name: str, seed: int) -> None:
        self._chunks = folder / "replicates"
        settings, path = {"study": name, "seed": seed, "code": code_identity()["sha256"]}, folder / "settings.json"
        if path.exists() and path.read_text() != json.dumps(settings):
            raise InputError(f"{folder} holds work from another study, seed or version. Choose another --out.")
        if not path.exists() and (folder / "summary.csv").exists():
            raise InputError(f"{folder} already holds a summary.csv. Choose another --out.")
        self._chunks.mkdir(parents=True, exist_ok=True)
        _replace(path, json.dumps(settings).encode())

    def _path(self, span: Span) -> Path:
        return self._chunks / f"{span[0]:07}-{span[1]:07}.parquet"

    def has(self, span: Span) -> bool:
        return self._path(span).exists()

    def save(self, span: Span, rows: pd.DataFrame) -> None:
        _replace(self._path(span), rows.to_parquet(index=False))

    def load(self, spans: list[Span]) -> pd.DataFrame:
        return pd.concat([parquet_frame(self._path(span).read_bytes()) for span in spans], ignore_index=True)


def _replace(path: Path, content: bytes) -> None:
    unfinished = path.with_name(f".{path.name}.{os.getpid()}")
    unfinished.write_bytes(content)
    unfinished.replace(path)
