import json
import os
import shutil
import signal

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from support import buckets, prefect_server, small_areas
from support.commands import surveyblend
from support.generated import samples, write_study

IN_WORKER = "PYTEST_XDIST_WORKER" in os.environ
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

if not IN_WORKER:
    # A shell's background job ignores Ctrl-C, as would the commands that the tests interrupt, and those would hang.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    prefect_server.choose_address()
    buckets.choose_address()


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="Fail a test that would skip.")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--no-skips"):
        report.outcome, report.longrepr = "failed", f"It may not skip here. {report.longrepr[2]}"
    return report


def pytest_unconfigure():
    if not IN_WORKER:
        buckets.stop()
        prefect_server.stop()


@pytest.fixture(scope="session")
def server():
    """A real Prefect server on loopback, standing for the user's own. Yields a client for its API."""
    yield prefect_server.start_once()
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    EventsWorker.drain_all(timeout=5)
    APILogWorker.drain_all(timeout=5)


@pytest.fixture(scope="session")
def first_run(server, tmp_path_factory):
    """One archived run, made once. Tests that change anything use `archived`."""
    folder = tmp_path_factory.mktemp("first-run")
    study = write_study(
        folder,
        population_size=60_000,
        domains=[{"by": "sex"}, {"by": "region"}],
        differences=[{"between": ["sex=F", "sex=M"]}, {"between": ["region=east", "region=north"]}],
    )
    return surveyblend("run", study, "--archive", folder / "archive").folder


@pytest.fixture
def archived(first_run, tmp_path):
    """A private copy of that run's folder, inside a copy of its study's folder."""
    shutil.copytree(first_run.parent.parent, tmp_path / "study")
    return tmp_path / "study" / "archive" / first_run.name


@pytest.fixture(params=["disk", "bucket"])
def archive(request, archived):
    """The archive of `archived`, and then a copy of it in a bucket."""
    if request.param == "disk":
        return archived.parent
    return buckets.uploaded(archived.parent, buckets.new_bucket() / "surveys/archive")


@pytest.fixture(scope="session")
def anchored_run(server, tmp_path_factory):
    folder, (a, b) = tmp_path_factory.mktemp("anchored"), samples()
    settings = {
        "domains": [{"by": "sex"}, {"by": "region"}],
        "differences": [{"between": ["region=east", "region=north"]}],
    }
    study = write_study(folder, a, b.assign(bmi=b.bmi + 2), inference={"bias": "estimated", "bootstrap": 2}, **settings)
    return surveyblend("run", study, "--archive", folder / "archive").folder


@pytest.fixture(scope="session")
def multilevel_run(server, tmp_path_factory):
    """A run with cells, areas, shapes and two sources. One area has no rows, and one has three."""
    folder, (a, b) = tmp_path_factory.mktemp("multilevel"), small_areas.samples()
    b = b.drop(b.index[b.area == small_areas.AREA_ONLY_IN_B][3:])
    (folder / "shapes.geojson").write_text(json.dumps(small_areas.square_shapes(small_areas.AREAS)))
    study = small_areas.write_study(
        folder,
        a,
        b.assign(vendor=np.where(b.index % 2, "web", "app")),
        outcomes=["smokes", "bmi"],
        nonprobability={"source": "vendor"},
        areas={"by": "area", "path": str(folder / "areas.csv"), "shapes": str(folder / "shapes.geojson")},
    )
    return surveyblend("run", study, "--archive", folder / "archive").folder


@pytest.fixture(scope="session")
def standardised_run(server, tmp_path_factory):
    """A run with figures for each sex standardised by age, their ratio, and the trend over age."""
    folder = tmp_path_factory.mktemp("standardised")
    (folder / "standard.csv").write_text("age_group,count\n18-39,50\n40-59,30\n60+,20\n")
    study = write_study(
        folder,
        outcomes=["bmi"],
        variables={"age_group": {"from": "age", "bands": [18, 40, 60]}},
        domains=[{"by": "sex", "standardise": {"by": "age_group", "to": "standard.csv"}}],
        differences=[{"between": ["sex=M", "sex=F"], "measure": "ratio", "standardised": True}],
        trends=[{"over": "age_group"}],
    )
    return surveyblend("run", study, "--archive", folder / "archive").folder
