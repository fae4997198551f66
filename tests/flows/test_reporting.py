"""How the end of a flow is reported and recorded. These need no Prefect server."""

import threading
import time
from contextlib import nullcontext
from types import SimpleNamespace
from uuid import uuid4

import pytest
from prefect.states import Completed, Running

from surveyblend.errors import SurveyblendError
from surveyblend.flows import launch
from surveyblend.flows.reporting.run_reporter import RunReporter
from surveyblend.flows.runtime import recording
from surveyblend.flows.runtime.watchdog import Watchdog
from surveyblend.tasks.finish import archive
from surveyblend.tasks.simulate import write_summary


def reporter_with(watchdog):
    """Return a reporter, and the list that gets the body of each notification."""
    bodies = []
    notifier = SimpleNamespace(send=lambda subject, body: bodies.append(body))
    return RunReporter("study", notifier, watchdog), bodies


def test_only_the_first_failure_is_reported_whatever_the_watchdog_holds():
    watchdog = Watchdog(working=False)
    reporter, bodies = reporter_with(watchdog)
    reporter.fail(SurveyblendError("first"))
    watchdog.work_started()
    reporter.fail(SurveyblendError("second"))
    assert bodies == ["first"]


def test_a_failure_after_the_run_is_archived_is_not_reported():
    watchdog = Watchdog()
    reporter, bodies = reporter_with(watchdog)
    reporter.finish("Completed", "Archived.", SimpleNamespace(folder="archive/run"))
    reporter.fail(SurveyblendError("too late"))
    assert bodies == []
    assert watchdog.archived_folder == "archive/run"


@pytest.fixture
def steps(monkeypatch):
    """The steps that `launch` takes around a flow, on a stand-in for an embedded server."""
    taken = []
    monkeypatch.setattr(launch, "own_server_url", lambda: None)
    monkeypatch.setattr(launch, "prefect_server", lambda meanwhile: nullcontext())
    monkeypatch.setattr(launch, "drain_queues", lambda: taken.append("drain"))
    monkeypatch.setattr(launch, "wait_until_recorded", lambda flow_run_id: taken.append("wait"))
    return taken


def lazy(flow):
    return SimpleNamespace(load=lambda: flow, import_ahead=None, reports_its_work=False)


def test_the_queues_are_drained_once_before_the_record_is_awaited(steps):
    state = SimpleNamespace(
        name="Completed",
        state_details=SimpleNamespace(flow_run_id=None),
        is_completed=lambda: True,
        result=lambda **options: "archive/run",
    )
    assert launch.launch(lazy(lambda return_state: state)) == "archive/run"
    assert steps == ["drain", "wait"]


def test_the_queues_are_drained_after_ctrl_c(steps):
    def interrupted(return_state):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        launch.launch(lazy(interrupted))
    assert steps == ["drain"]


@pytest.mark.parametrize("last_task", [archive, write_summary], ids=["run", "simulate"])
def test_the_wait_for_the_record_ends_with_a_flow_s_last_task(monkeypatch, last_task):
    answers = [
        [],
        [SimpleNamespace(name="an earlier task", state=Completed())],
        [SimpleNamespace(name=last_task.task_run_name, state=None)],
        [SimpleNamespace(name=last_task.task_run_name, state=Running())],
        [SimpleNamespace(name=last_task.task_run_name, state=Completed())],
    ]
    client = SimpleNamespace(read_task_runs=lambda **query: answers.pop(0))  # a sixth question would raise
    monkeypatch.setattr("prefect.client.orchestration.get_client", lambda sync_client: nullcontext(client))
    recording.wait_until_recorded(uuid4())
    assert answers == []


def test_no_check_on_the_server_outlives_the_watchdog(monkeypatch):
    started = threading.Event()
    ended = threading.Event()

    def slow_check():
        started.set()
        time.sleep(0.3)
        ended.set()
        return True

    monkeypatch.setattr("surveyblend.flows.runtime.watchdog.server_answers", slow_check)
    monkeypatch.setattr("surveyblend.flows.runtime.watchdog._SECONDS_BETWEEN_CHECKS", 0.01)
    with Watchdog():
        assert started.wait(60)
    assert ended.is_set()
