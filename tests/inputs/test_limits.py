"""Input past a limit is refused before the memory is spent."""

import gzip
import subprocess
import sys

import numpy as np
import pandas as pd

from support.generated import samples, write_study

CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
import surveyblend
for study in sys.argv[1:]:
    try:
        surveyblend.estimate(study)
    except surveyblend.InputError as refusal:
        print(str(refusal).splitlines()[0])
"""


def test_refusals_under_a_cap_of_one_gigabyte(tmp_path):
    a, b = (pd.concat([frame] * 30, ignore_index=True) for frame in samples())
    a, b = (
        frame.assign(id="p" + frame.index.astype(str), **{f"c{n}": np.arange(len(frame)) % n for n in (97, 101, 103)})
        for frame in (a, b)
    )
    studies = {
        "levels": {"models": {"selection": "id"}},
        "columns": {"models": {"selection": "C(c97) * C(c101) * C(c103)"}},
        "Domains": {"domains": [{"by": ["c97", "c101", "c103"]}]},
        "terms": {"models": {"selection": "*".join(f"x{n}" for n in range(40))}},
        "decompressed bytes": {},
    }
    paths = [write_study(tmp_path / name, a, b, **settings) for name, settings in studies.items()]
    (paths[-1].parent / "b.csv").write_bytes(gzip.compress(b"1,2\n" * 2**20) * 3000)  # 12 GB
    refusals = subprocess.check_output([sys.executable, "-c", CAPPED, *paths], text=True).splitlines()
    assert all(name in line and "over the limit" in line for name, line in zip(studies, refusals, strict=True)), (
        refusals
    )
