"""The archive on disk and in a bucket: erasing, sharing, litter, and writers that race."""

import json
import os
import stat
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pandas as pd
import pytest

from support import buckets, faults
from support.commands import COMMAND, surveyblend
from support.generated import samples, write_study
from surveyblend.errors import SurveyblendError
from surveyblend.inputs.readers.sources import deliveries, find_source
from surveyblend.outputs.archive import Archive, Run
from surveyblend.outputs.audit.releases import record_release


def another_run(archived, archive, rows=None, **settings):
    study = write_study(archived.parent.parent, b=samples()[1].tail(rows or 10**6), **settings)
    return surveyblend("run", study, "--archive", archive).folder


def stored(archive):
    return {each.name for each in (archive / "inputs").iterdir()}


def digest_of(run, side):
    return Run(run).manifest["inputs"][side]["sha256"]


def test_erasing_a_run(archived, archive):
    first, second = archive / archived.name, another_run(archived, archive, 1400)
    listed = surveyblend("erase", first, "--dry-run")
    assert "Would erase 2 inputs" in listed.err and len(stored(archive)) == 3
    done = surveyblend("erase", archived.name, "--reason", "consent withdrawn", "--archive", archive)
    assert f"shared by 1 other run: {second.name}" in done.err and done.out == listed.out
    assert stored(archive) == {digest_of(second, "nonprobability")}
    for run in (first, second):
        verified = surveyblend("verify", run)
        assert "is intact, inputs erased" in verified.out and "(consent withdrawn)" in verified.err
    assert "no stored input" in surveyblend("erase", first).err
    (archived.parent.parent / "a.csv").unlink()
    assert "was erased on" in surveyblend("verify", second, "--recompute", status=1).err
    surveyblend("publish", first)
    (archive / "inputs" / digest_of(second, "nonprobability")).unlink()
    assert "b.csv (inputs/" in surveyblend("verify", second, status=1).err


def test_an_erasure_does_not_excuse_a_later_loss_of_the_same_file(archived):
    surveyblend("erase", archived)
    assert "come out the same" in surveyblend("verify", archived, "--recompute").out  # from the originals
    later = another_run(archived, archived.parent)
    assert "erased" not in surveyblend("verify", later).out
    (archived.parent / "inputs" / digest_of(later, "probability")).unlink()
    assert "is missing" in surveyblend("verify", later, status=1).err


def test_erasing_by_age_spares_what_younger_runs_use(archived, monkeypatch):
    archive, then = archived.parent.parent / "aged", datetime.now(UTC) - timedelta(days=400)
    with monkeypatch.context() as patch:
        patch.setattr("surveyblend.outputs.manifest.who_and_when", lambda: ("someone", then.isoformat()))
        patch.setattr("surveyblend.flows.stages.new_run_id", lambda: f"{then:%Y%m%dT%H%M%SZ-%f}")
        old = another_run(archived, archive, 1400)
    young, orphan = another_run(archived, archive), archive / "inputs" / ("0" * 64)
    orphan.write_text("left by a killed run")
    os.utime(orphan, (then.timestamp(), then.timestamp()))
    assert "no stored input" in surveyblend("erase", "--older-than", "14m", "--archive", archive).err
    assert (
        f"a.csv stays: the younger run {young.name}"
        in surveyblend("erase", "--older-than", "1y", "--archive", archive).err
    )
    assert stored(archive) == {digest_of(young, side) for side in ("probability", "nonprobability")}
    assert "erased" in surveyblend("verify", old).out and "erased" not in surveyblend("verify", young).out
    for wrong in ([], ["latest", "--older-than", "1y"], ["--older-than", "5"], ["--older-than", "-1d"]):
        surveyblend("erase", *wrong, "--archive", archive, status=2)


def test_a_bucket_has_no_lock_so_an_erasure_allows_for_runs_that_arrive_meanwhile(archived, monkeypatch):
    from surveyblend.outputs.storage.bucket import Bucket as kind

    archive, late = buckets.uploaded(archived.parent, buckets.new_bucket()), []
    (archive / ".staging" / "20990101T000000Z-000000").write_bytes(digest_of(archived, "probability").encode())
    listed = surveyblend("erase", "--older-than", "0d", "--dry-run", "--archive", archive).out
    assert "b.csv" in listed and "a.csv" not in listed
    remove = kind.remove_inputs
    monkeypatch.setattr(
        kind, "remove_inputs", lambda *given: (late.append(another_run(archived, archive)), remove(*given))
    )
    surveyblend("erase", archive / archived.name)
    assert "inputs erased" in surveyblend("verify", late[0]).out


def test_litter_is_no_damage_but_another_file_is(archived, archive):
    run = archive / archived.name
    surveyblend("publish", run)
    for folder in (archive, run, archive / "releases", archive / "inputs"):
        for name in (".DS_Store", "._000001.json", "Thumbs.db", "desktop.ini"):
            (folder / name).write_bytes(b"\0\5\x16\7")
    assert (
        "release 1" in surveyblend("verify", run).err and "release 1" in surveyblend("runs", "--archive", archive).out
    )
    assert "Erased 2 inputs" in surveyblend("erase", run).err
    (run / ".notes").write_bytes(b"added")
    assert ".notes was added" in surveyblend("verify", run, status=1).err


def test_releases_at_once_get_numbers_of_their_own(archived, archive):
    manifest = json.loads((archived / "manifest.json").read_text())

    def published(number):
        run_id = f"20260101T000000Z-{number:06}"
        run = Archive(archive).add_run(
            run_id, {"manifest.json": json.dumps(manifest | {"run_id": run_id}).encode()}, []
        )
        return record_release(run)

    with ThreadPoolExecutor(6) as pool:
        releases = sorted(pool.map(published, range(6)), key=lambda each: each["number"])
    assert [(each["number"], each["supersedes"]) for each in releases] == [(n + 1, n or None) for n in range(6)]
    assert "missing" not in surveyblend("runs", "--archive", archive).err
    (archive / "releases" / "000002.json").unlink()
    assert "The record of release 2 is missing" in surveyblend("verify", archived.name, "--archive", archive).err


def test_a_run_is_never_overwritten(archived, archive):
    with pytest.raises((SurveyblendError, OSError)):
        Archive(archive).add_run(archived.name, {"headline.csv": b"other", "manifest.json": b"{}"}, [])
    surveyblend("verify", archived.name, "--archive", archive)


def test_everything_works_from_a_bucket_and_no_credential_is_kept(server, first_run, tmp_path):
    bucket = buckets.uploaded(first_run.parent.parent, buckets.new_bucket() / "in")
    text = (first_run / "study.toml").read_text().replace('"a.csv"', f'"{bucket}/a.csv"')
    (tmp_path / "study.toml").write_text(text.replace('"b.csv"', f'"{bucket}/b*.csv"'))
    where = ["--archive", bucket.parent / "out"]
    run = surveyblend("run", tmp_path / "study.toml", *where).folder
    numbers = ["estimate", "se"]
    pd.testing.assert_frame_equal(Run(run).table("estimates")[numbers], Run(first_run).table("estimates")[numbers])
    assert surveyblend("run", tmp_path / "study.toml", "--skip-unchanged", *where).folder == run
    child = surveyblend("rerun", "latest", "--domain", "sex=F", *where).folder
    digest = surveyblend("publish", child).out.strip()
    assert "come out the same" in surveyblend("verify", "--digest", digest, "--recompute", *where).out
    assert "0 headlines" in surveyblend("diff", run, child).out
    assert f"{bucket}/b.csv" in surveyblend("explain", run, "--outcome", "smokes", "--json").out
    assert (surveyblend("export", run, tmp_path / "export").folder / "headline.csv").exists()
    assert f'path = "{bucket}/a.csv"' in surveyblend("init", bucket / "a.csv", bucket / "b.csv").out
    kept = [(run / each.name).read_bytes() for each in run.files()]
    kept += [path.read_bytes() for path in Path(os.environ["PREFECT_HOME"]).rglob("*") if path.is_file()]
    assert not [each for each in kept if buckets.KEY.encode() in each or buckets.SECRET.encode() in each]
    (run / "headline.csv").write_bytes(b"changed")
    (child / "manifest.json").unlink()
    assert "headline.csv was changed" in surveyblend("verify", run, status=1).err
    assert "manifest.json is missing" in surveyblend("verify", "latest", *where, status=1).err


def test_the_old_fixtures_open_from_a_bucket():
    archive = buckets.uploaded(Path(__file__).parents[1] / "archives" / "format-1", buckets.new_bucket())
    assert "is intact" in surveyblend("verify", "latest", "--archive", archive).out


def test_patterns_mean_the_same_in_a_bucket(tmp_path):
    for name in ("p-2.csv", "p-10.csv", "._p-3.csv", "old/p-1.csv", "set/part-0.csv", "set/part-1.csv", "set/_SUCCESS"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(f"x\n{name}\n")
    (tmp_path / "p-[2].csv").write_text("x\nits own name\n")
    bucket = buckets.uploaded(tmp_path, buckets.new_bucket())
    for root in (tmp_path, bucket):
        assert list(deliveries(Path(), f"{root}/p-*.csv")) == ["2", "10", "[2]"]
        assert list(deliveries(Path(), f"{root}/*p-?.csv")) == ["p-2"]
        assert list(deliveries(Path(), f"{root}/*/p-*.csv")) == ["old/p-1"]
    for written in ("p-[2].csv", "set", "set/part-*.csv", "se?"):
        assert find_source(Path(), f"{bucket}/{written}").content == find_source(tmp_path, written).content


def test_bad_addresses_are_refused_without_their_secrets(server, tmp_path):
    study, bucket = write_study(tmp_path), buckets.new_bucket()
    for address in ("s3://key:hunter2@bucket/a", "s3://bucket/a?secret=hunter2", "ftp://key:hunter2@127.0.0.1/a"):
        assert "hunter2" not in surveyblend("run", study, "--archive", address, status=2).err
        assert (
            "hunter2"
            not in surveyblend("preview", write_study(tmp_path / "other", reading={"path": address}), status=2).err
        )
    assert "does not exist" in surveyblend("run", study, "--archive", "s3://no-such-bucket/a", status=1).err
    assert (
        "does not exist"
        in surveyblend("preview", write_study(tmp_path, reading={"path": f"{bucket}/b.csv"}), status=2).err
    )
    anonymous = {name: value for name, value in os.environ.items() if "ACCESS_KEY" not in name}
    done = subprocess.run([*COMMAND, "runs", "--archive", str(bucket)], env=anonymous, capture_output=True, text=True)
    assert done.returncode == 1 and "Check your AWS credentials" in done.stderr


def test_storage_that_fails_is_no_damage(archived, monkeypatch):
    from s3fs import S3FileSystem

    archive, storage = (
        buckets.uploaded(archived.parent, buckets.new_bucket()),
        S3FileSystem(use_listings_cache=False, max_concurrency=1),
    )
    read = storage.cat_file

    def failing(path):
        if "inputs/" in path:
            raise ConnectionError(buckets.SECRET)
        return read(path)

    monkeypatch.setattr(storage, "cat_file", failing)
    said = surveyblend("verify", "latest", "--archive", archive, status=1).err
    assert "storage" in said and "fails verification" not in said and buckets.SECRET not in said


@pytest.fixture
def open_folder():
    """pytest's own are closed to other users."""
    if os.name != "posix" or os.geteuid():
        pytest.skip("acting as other users needs root")
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o755)  # noqa: PTH101
        yield Path(folder)


def test_a_group_shares_an_archive_that_stays_closed_to_others(archived, open_folder, tmp_path):
    study, archive, log = write_study(open_folder), open_folder / "archive", tmp_path / "log"
    service, analyst, outsider, group = 61001, 61002, 61003, 61000
    archive.mkdir()
    os.chown(archive, service, group)
    archive.chmod(0o2775)

    def acting_as(user, command, *arguments):
        warm_up = [command, study if command == "run" else archived, "--archive", archived.parent]
        who = (user, user, [group] * (user != outsider), warm_up)
        status = faults.finish(faults.start(log, [command, *arguments, "--archive", archive], user=who))
        return status, log.read_text()

    assert acting_as(service, "run", study)[0] == 0, log.read_text()
    assert acting_as(analyst, "verify", "latest")[0] == acting_as(analyst, "publish", "latest")[0] == 0
    write_study(open_folder, b=samples()[1].tail(1400))
    assert acting_as(analyst, "run", study)[0] == acting_as(service, "publish", "latest")[0] == 0
    assert [stat.S_IMODE(each.stat().st_mode) for each in archive.glob("inputs/*")] == [0o440] * 3
    status, said = acting_as(outsider, "verify", "latest")
    assert status == 1 and "no sign of damage" in said and "fails verification" not in said
    (archive / "inputs").chmod(0o700)  # as 0.2.0 left it
    status, said = acting_as(analyst, "run", study)
    assert status == 1 and "chgrp" in said and "Validating" not in said


def test_an_archive_that_nobody_shared_keeps_its_inputs_to_their_owner(archived):
    archived.parent.chmod(0o775)  # as a umask of 002 makes it
    another_run(archived, archived.parent, 1400)
    inputs = archived.parent / "inputs"
    assert {stat.S_IMODE(each.stat().st_mode) & 0o077 for each in (inputs, *inputs.iterdir())} == {0}
