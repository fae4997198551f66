"""`erase` and `verify` read no more than they must, since each read of a bucket is a request."""

import hashlib
import json
import shutil
import tracemalloc
from collections import Counter
from pathlib import Path

import pytest

from support import buckets
from support.commands import overwrite, surveyblend
from surveyblend import locations
from surveyblend.outputs.archive import Archive

FIXTURE = Path(__file__).parents[1] / "archives" / "format-1"
PARENT = "20261221T071912Z-791716"
RERUN = "20261221T071939Z-712647"


@pytest.fixture
def old_archive(tmp_path):
    return shutil.copytree(FIXTURE, tmp_path / "archive")


def test_erase_parses_each_manifest_once_and_checks_its_rights_once(old_archive, monkeypatch):
    parsed = Counter()
    checks = []
    loads = json.loads

    def counting_loads(text):
        value = loads(text)
        if "format_version" in value:
            parsed[value["run_id"]] += 1
        return value

    monkeypatch.setattr(json, "loads", counting_loads)
    monkeypatch.setattr(Archive, "require_writable", lambda archive, *parts: checks.append(parts))
    assert "Erased 2 inputs" in surveyblend("erase", "--older-than", "0d", "--archive", old_archive).err
    assert parsed == {PARENT: 1, RERUN: 1}
    assert checks == [("inputs", "erasures")]


def test_an_unreadable_run_stops_an_erasure_by_age_but_not_one_by_run(old_archive):
    overwrite(old_archive / PARENT / "manifest.json", b"{")
    refusal = surveyblend("erase", "--older-than", "0d", "--archive", old_archive, status=1).err
    assert f"{PARENT} cannot be read, and may need an old input" in refusal
    assert len(list((old_archive / "inputs").iterdir())) == 2

    assert f"{PARENT} cannot be read, and may share these inputs" in surveyblend("erase", old_archive / RERUN).err
    assert not list((old_archive / "inputs").iterdir())


def test_verify_reads_the_record_of_an_erasure_once(old_archive, monkeypatch):
    surveyblend("erase", old_archive / RERUN)
    folders_read = []
    read_bytes = Path.read_bytes
    monkeypatch.setattr(Path, "read_bytes", lambda path: folders_read.append(path.parent.name) or read_bytes(path))
    assert "inputs erased" in surveyblend("verify", old_archive / RERUN).out
    assert folders_read.count("erasures") == 1


def test_verify_never_holds_a_whole_input(old_archive, monkeypatch):
    size = 20_000_000
    surveyblend("verify", old_archive / RERUN)  # so that no import is measured
    overwrite(next((old_archive / "inputs").iterdir()), bytes(size))
    monkeypatch.setattr(locations, "_BLOCK_BYTES", 100_000)

    tracemalloc.start()
    try:
        assert "was changed" in surveyblend("verify", old_archive / RERUN, status=1).err
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < size / 4


@pytest.mark.parametrize("in_bucket", [False, True])
def test_a_file_s_blocks_make_up_the_file(tmp_path, monkeypatch, in_bucket):
    folder = buckets.new_bucket() if in_bucket else tmp_path
    monkeypatch.setattr(locations, "_BLOCK_BYTES", 8)
    for size in (0, 7, 8, 9, 16, 27):
        content = hashlib.sha256(bytes(size)).digest()[:size]
        (folder / "file").write_bytes(content)
        blocks = list(locations.blocks_of(folder / "file"))
        assert b"".join(blocks) == content
        assert all(len(block) <= 8 for block in blocks)
    with pytest.raises(FileNotFoundError):
        list(locations.blocks_of(folder / "absent"))
