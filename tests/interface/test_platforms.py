"""Windows and macOS, by simulation: each test imposes the one rule of theirs that the code must meet."""

import contextlib
import os
import shutil
import subprocess
from collections import UserDict
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

from surveyblend import system
from surveyblend.inputs.readers.sources import Source
from surveyblend.outputs import identity
from surveyblend.outputs.archive import Archive
from surveyblend.outputs.storage.disk import Disk
from surveyblend.outputs.text import to_csv


def pretend(monkeypatch, platform):
    monkeypatch.setattr(system, "sys", SimpleNamespace(platform=platform))


class CaseBlind(UserDict):
    def __setitem__(self, name, value):
        self.data[name.upper()] = value

    def __getitem__(self, name):
        return self.data[name.upper()]

    def __delitem__(self, name):
        del self.data[name.upper()]

    def __contains__(self, name):
        return name.upper() in self.data


@pytest.mark.parametrize("before", [{}, {"NO_PROXY": "intranet"}])
def test_a_case_blind_environment_is_put_back(monkeypatch, before):
    monkeypatch.setattr(system, "os", SimpleNamespace(environ=CaseBlind(before)))
    with system.environment({"NO_PROXY": "127.0.0.1", "no_proxy": "127.0.0.1"}):
        assert system.os.environ.data == {"NO_PROXY": "127.0.0.1"}
    assert system.os.environ.data == before


def test_read_only_files_stop_no_write_on_windows(monkeypatch, tmp_path):
    def guarded(action, position):
        def act(*paths, **named):
            with contextlib.suppress(FileNotFoundError):
                if not os.stat(paths[position], dir_fd=named.get("dir_fd")).st_mode & 0o200:
                    raise PermissionError(13, "Access is denied")
            return action(*paths, **named)

        return act

    pretend(monkeypatch, "win32")
    monkeypatch.setattr(os, "unlink", guarded(os.unlink, 0))
    monkeypatch.setattr(os, "replace", guarded(os.replace, 1))
    source, archive = Source("a.csv", b"x\n1\n"), Archive(tmp_path)
    for left in (tmp_path / ".staging" / "killed" / "report.html", archive.input_path(source.sha256)):
        left.parent.mkdir(parents=True)
        left.write_text("half")
        left.chmod(0o444)
    archive.add_run("20260101T000000Z-000000", {"manifest.json": b"{}"}, [source])
    assert archive.input_path(source.sha256).read_bytes() == source.content and not (tmp_path / ".staging").exists()
    Disk(tmp_path).remove_inputs([source.sha256])
    assert not any((tmp_path / "inputs").iterdir())


def test_the_embedded_server_gets_a_process_group_on_windows(monkeypatch):
    pretend(monkeypatch, "win32")
    monkeypatch.setattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0x200, raising=False)
    assert system.apart_from_terminal() == {"creationflags": 0x200}


@pytest.mark.parametrize("supported", [True, False])
def test_macos_flushes_the_drive_where_it_can(monkeypatch, tmp_path, supported):
    calls, fcntl = [], pytest.importorskip("fcntl")

    def control(descriptor, command):
        calls.append(command)
        if not supported:
            raise OSError(45, "Operation not supported")

    pretend(monkeypatch, "darwin")
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", control)
    monkeypatch.setattr(os, "fsync", lambda descriptor: calls.append("fsync"))
    Disk(tmp_path).create("releases/000001.json", b"{}")
    assert calls == ([51] if supported else [51, "fsync"]) * 2  # the file, and its folder


def test_line_ends_are_no_part_of_the_code(monkeypatch, tmp_path):
    own, copy = (
        identity.code_identity()["sha256"],
        shutil.copytree(Path(identity.__file__).parents[1], tmp_path / "copy"),
    )
    for path in copy.rglob("*.py"):
        path.write_bytes(path.read_bytes().replace(b"\r\n", b"\n").replace(b"\n", b"\r\n"))
    (copy / "._api.py").write_bytes(b"\0")
    monkeypatch.setattr(identity, "__file__", str(copy / "outputs" / "identity.py"))
    assert identity.code_identity.__wrapped__()["sha256"] == own
    (copy / "api.py").write_text("changed")
    assert identity.code_identity.__wrapped__()["sha256"] != own


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_formulas_are_escaped_whatever_type_pandas_gives_text(dtype):
    table = pd.DataFrame({"domain": pd.Series(["=1+1", None, "plain"], dtype=dtype), "estimate": [-1.5, 2.0, 3.0]})
    assert to_csv(table) == "domain,estimate\n'=1+1,-1.5\n,2.0\nplain,3.0\n"
