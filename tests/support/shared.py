"""Real data and other programs' results, which are not part of this repository."""

import json
from pathlib import Path

import pytest

DATA = Path(__file__).parents[3] / "shared" / "data"
needs_shared = pytest.mark.skipif(not DATA.is_dir(), reason="the reference data in ../shared/data is absent")


def reference(name):
    return json.loads((DATA / name / "reference.json").read_text())
