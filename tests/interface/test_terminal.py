"""What a person reads: in a pipe, and on a real terminal."""

import os
import re
import subprocess

import numpy as np
import pytest

from support.commands import COMMAND, surveyblend
from support.generated import samples, write_study


def on_a_terminal(*arguments, width=80):
    termios = pytest.importorskip("termios")
    ours, theirs = os.openpty()
    termios.tcsetwinsize(theirs, (24, width))
    env = {name: value for name, value in os.environ.items() if name != "COLUMNS"} | {"TERM": "xterm"}
    shown = b""
    with subprocess.Popen([*COMMAND, *arguments], stdin=theirs, stdout=theirs, stderr=theirs, env=env) as process:
        os.close(theirs)
        try:
            while block := os.read(ours, 4096):
                shown += block
        except OSError:  # the other end has closed
            os.close(ours)
    assert process.returncode == 0, shown
    return shown.decode()


def test_a_terminal_gets_a_table_and_messages_within_its_width(tmp_path):
    a, b = (each.assign(other=np.where(each.index % 2, "[red]x[/red]", "y")) for each in samples())
    study = write_study(tmp_path, a, b, domains=[{"by": "other"}])
    lines = re.sub(r"\x1b\[[0-9;]*m", "", on_a_terminal("preview", study, width=120)).splitlines()
    assert max(map(len, lines)) <= 120 and any("───" in line for line in lines)
    assert any("[red]x[/red]" in line for line in lines) and lines[0].startswith("warning: ") and lines[1][:2] == "  "
    piped = surveyblend("preview", study)
    assert "─" not in piped.out and len(piped.err.splitlines()) == 1 and len(piped.err) > 120


def test_a_terminal_gets_a_progress_bar(server, tmp_path):
    shown = on_a_terminal("run", write_study(tmp_path, domains=[{"by": "region"}]), "--archive", tmp_path / "archive")
    assert re.search(r"Estimating .*━.*%", shown) and shown.count("\x1b[?25l") == shown.count("\x1b[?25h")


def test_one_message_for_each_cause_with_errors_first(tmp_path):
    a, b = samples()
    more = {f"q{number}": a.smokes.mask(a.age > 60) for number in range(5)}
    a, b = a.assign(**more), b.assign(**dict.fromkeys(more, b.smokes))
    study = write_study(tmp_path, a, b, outcomes={name: {"family": "binomial"} for name in more})
    told = surveyblend("check", study).err
    assert told.count("is blank in") == 1 and 'Likewise "q1", "q2", "q3", "q4"' in told
    assert surveyblend("check", study, "--all").err.count("is blank in") == 5
    study = write_study(tmp_path, a.assign(age=a.age.mask(a.index < 3, 999)), b.assign(smokes=5))
    kinds = [line.partition(":")[0] for line in surveyblend("check", study, status=2).err.splitlines()]
    assert kinds == ["error", "warning"]


def test_the_categories_of_a_question_share_their_warnings(tmp_path):
    a, b = (each.assign(vote=(each.visits % 6).astype(str).mask(each.age > 65)) for each in samples())
    b = b.assign(vote=b.vote.mask((b.age > 40) & (b.index % 40 > 0)))
    told = surveyblend("check", write_study(tmp_path, a, b, outcomes={"vote": {"family": "categorical"}}), "--all").err
    assert 0 < told.count("warning") < 6 and "vote=" not in told


def test_advice_on_missing_codes_leads_to_no_new_error(tmp_path):
    a = samples()[0]
    a = a.assign(age=a.age.mask(a.index < 3, 999))
    assert (
        'missing_codes = [999], and variables.age.missing = "drop"'
        in surveyblend("preview", write_study(tmp_path, a)).err
    )
    variables = {"age": {"probability": {"missing_codes": [999]}, "missing": "drop"}}
    assert "warning" not in surveyblend("preview", write_study(tmp_path, a, variables=variables)).err
