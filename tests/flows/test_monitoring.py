"""A run beside its study's last: alerts, the hold on publishing, notifications and lineage events."""

import hashlib
import json
import logging
import re
from pathlib import Path
from uuid import UUID, uuid4

import pandas as pd
import pytest

from support.commands import surveyblend
from support.generated import samples, write_study
from support.listener import listening
from surveyblend.simulation import monitoring


def run(folder, a=None, b=None, status=0, **settings):
    study = write_study(folder, a, b, **{"domains": [{"by": "sex"}, {"by": "region"}]} | settings)
    return surveyblend("run", study, "--archive", folder / "archive", status=status)


def manifest(done):
    return json.loads((done.folder / "manifest.json").read_text())


def swapped():
    a, b = samples()
    return a, b.assign(sex=b.sex.map({"F": "M", "M": "F"}))


def test_swapped_codes_are_held_until_they_are_acknowledged(archived):
    folder, hold = archived.parent.parent, {"monitoring": {"hold": True}}
    first, again = run(folder, *swapped(), **hold), run(folder, *swapped(), **hold)
    share = (samples()[1].sex == "F").mean()
    assert f"the share of sex=F went from {share:.1%} to {1 - share:.1%}" in first.err
    assert manifest(again)["monitoring"]["baseline"] == archived.name  # running twice does not make it the norm
    failed = [each for each in manifest(first)["validation"] if not each["passed"]]
    assert ("nonprobability", "covariates") in {(each["sample"], each["place"]) for each in failed}
    assert {each["expectation"] for each in failed} == {"expect_column_values_to_be_between"}
    child = surveyblend("rerun", first.folder, "--domain", "sex=F").folder
    for held in (first.folder, child):
        assert "--acknowledge" in surveyblend("publish", held, status=1).err
    assert surveyblend("runs", "--archive", archived.parent).out.count("held") == 3
    assert "takes the reason" in surveyblend("publish", first.folder, "--acknowledge", " ", status=2).err
    assert "is held" in surveyblend("export", first.folder, folder / "export").err
    assert "is held until" in (folder / "export" / "report.html").read_text()
    assert not (archived.parent / "releases").exists()
    surveyblend("publish", first.folder, "--acknowledge", "The old codes were the wrong ones")
    record = json.loads((archived.parent / "releases" / "000001.json").read_text())["acknowledged"]
    assert record["reason"] == "The old codes were the wrong ones" and "sex=F" in record["alerts"][0]
    assert "The old codes were the wrong ones" in surveyblend("verify", first.folder).err
    surveyblend("publish", child)
    after = manifest(run(folder, *swapped(), **hold))["monitoring"]
    assert (after["baseline"], after["alerts"]) == (first.folder.name, [])


def test_an_old_study_only_warns_even_of_a_few_rows_cut_off(archived):
    a, b = samples()
    done = run(archived.parent.parent, a, b[:-10])
    assert "b.csv is the earlier file with its end cut off" in done.err
    assert "warning: Since run" in surveyblend("publish", done.folder).err
    assert "cut off" in (done.folder / "report.html").read_text()


def test_a_fresh_draw_is_quiet_and_another_study_is_no_baseline(archived):
    a, b = samples()
    fresh = run(archived.parent.parent, a, b.sample(frac=1, replace=True, random_state=1), monitoring={"hold": True})
    assert manifest(fresh)["monitoring"]["alerts"] == [] and "Since run" not in fresh.err
    assert len([each for each in manifest(fresh)["validation"] if archived.name in each["against"]]) >= 8
    assert manifest(run(archived.parent.parent, *swapped(), name="other"))["monitoring"]["baseline"] is None


def test_a_run_by_an_earlier_release_gives_rows_and_headlines_to_compare(tmp_path):
    from surveyblend.inputs.validation_rules import judge_directly
    from surveyblend.outputs.archive import Archive
    from surveyblend.outputs.audit.archived_inputs import archived_study
    from surveyblend.outputs.monitoring.comparison import compare
    from surveyblend.outputs.monitoring.profile import Measure

    old = Archive(Path(__file__).parents[1] / "archives" / "format-1").runs()[0]
    rows, headline = old.manifest["row_counts"]["nonprobability"]["used"], old.table("headline").assign(wave="")

    def alerts(rows, headline):
        profile = [Measure("nonprobability", "rows", "the number of rows", "count", rows, rows**0.5, rows, rows)]
        return " ".join(compare(old, archived_study(old.manifest), {}, profile, headline, judge_directly).alerts)

    moved = headline.assign(**{name: headline[name] + 20 * headline.se for name in ("estimate", "ci_low", "ci_high")})
    assert alerts(rows, headline) == "" and "number of rows" in alerts(rows // 3, headline)
    assert " in all went from" in alerts(rows, moved)


def test_a_new_wave_stands_against_the_last_one(server, tmp_path):
    a, b = samples()
    months = [b.sample(frac=1, replace=True, random_state=at).assign(month=f"2026-0{at}") for at in (1, 2, 3, 4)]

    def alerts(*parts):
        done = run(tmp_path, a.assign(month="2026-01"), pd.concat(parts), waves={"variable": "month", "drift": 0.05})
        return " ".join(manifest(done)["monitoring"]["alerts"])

    assert alerts(*months[:2]) == alerts(*months[:3]) == ""
    spoiled = months[3].assign(sex=months[3].sex.map({"F": "M", "M": "F"}))
    assert "sex=F in month=2026-04 went" in alerts(*months[:3], spoiled, months[3].assign(month="2026-05"))
    said = alerts(months[0], months[2], months[3][:500])
    assert (
        "rows in month=2026-02 went from 1,416 to 0" in said and "rows in month=2026-04 went from 1,416 to 500" in said
    )


@pytest.mark.long
def test_the_simulation_alerts_on_faults_and_not_on_noise():
    summary = monitoring.summarise(monitoring.run_chunk(1, 0, 4)).set_index("scenario")["alerted"]
    sound = summary.index.str.startswith("sound")
    assert sound.sum() == 3 and summary[sound].sum() == 0 and (summary[~sound] == 1).all()


def webhook(url):
    from prefect.blocks.notifications import CustomWebhookNotificationBlock

    name = uuid4().hex
    CustomWebhookNotificationBlock(name=name, url=url, json_data={"subject": "{{subject}}", "body": "{{body}}"}).save(
        name
    )
    return {"monitoring": {"notify": f"custom-webhook/{name}"}}


def test_notifications(archived):
    folder, (a, b) = archived.parent.parent, samples()
    with listening() as (url, received):
        notify = webhook(url)

        def told(*arguments, **settings):
            received.clear()
            run(folder, *arguments, **notify, **settings)
            return {re.sub(r"\d+ |s$", "", each["subject"]): each["body"] for each in received}

        assert told() == {}
        separated = b.assign(smokes=b.smokes * (b.region != "east"))
        said = told(a, separated)
        assert "smokes in region=east went from" in said["surveyblend: generated has alert"]
        assert "smokes in all" in said["surveyblend: generated has new fallback"]
        assert told(a, separated) == {}
        (failure,) = told(a, b.assign(bmi=b.bmi.astype(str).mask(b.index < 6, "zebra")), status=2).items()
        assert failure[0] == "surveyblend: generated failed" and "bmi" in failure[1] and "zebra" not in failure[1]
        received.clear()
        (folder / "study.toml").write_text("name = oops\n" + (folder / "study.toml").read_text())
        from surveyblend.flows.run import run_study

        assert run_study(str(folder / "study.toml"), str(archived.parent), return_state=True).is_failed()
        assert "not valid TOML" in received[0]["body"]


def test_a_failure_of_a_slack_block_is_not_silent(server, caplog, monkeypatch):
    from prefect.blocks.notifications import SlackWebhook

    from surveyblend.flows.reporting import notifications

    monkeypatch.setattr(notifications, "log", logging.getLogger("test"))
    with listening(500) as (url, received):
        SlackWebhook(url=url.replace("http", "json")).save(name := uuid4().hex)
        notifications.Notifier([f"slack-webhook/{name}"]).send("subject", "body")
    assert received and "failed (NotificationError)" in caplog.text


def test_a_notification_that_fails_costs_a_warning(archived):
    with listening(500) as (url, received):
        blocks = [webhook(f"{url}/secret-token")["monitoring"]["notify"], "slack-webhook/absent"]
        said = run(archived.parent.parent, *swapped(), monitoring={"notify": blocks}).err
    assert received and "failed (HTTPStatusError)" in said and "secret-token" not in said
    assert 'no notification block "slack-webhook/absent"' in said
    refusal = run(archived.parent.parent, monitoring={"notify": "https://hooks.test/secret-token"}, status=2).err
    assert "should name a Prefect block" in refusal and "secret-token" not in refusal


def test_lineage_events_go_only_where_they_are_asked_for(archived, monkeypatch):
    folder = archived.parent.parent
    with listening() as (url, events):
        assert "OpenLineage" not in run(folder).err
        monkeypatch.setenv("OPENLINEAGE_URL", url)
        done = run(folder)
        inputs = {str(path): hashlib.sha256(path.read_bytes()).hexdigest() for path in folder.glob("*.csv")}
        run(folder, b=samples()[1].drop(columns="age"), status=2)
    assert [each["eventType"] for each in events] == ["START", "COMPLETE", "START", "FAIL"]
    assert (
        UUID(events[0]["run"]["runId"])
        == UUID(events[1]["run"]["runId"])
        == UUID(manifest(done)["prefect_flow_run_id"])
    )
    assert {each["name"]: each["facets"]["version"]["datasetVersion"][7:] for each in events[1]["inputs"]} == inputs
    assert [each["name"] for each in events[1]["outputs"]] == [str(done.folder)] and not events[3]["outputs"]
    for event in events:  # what the specification requires of a run event
        assert event["schemaURL"].endswith("RunEvent") and event["producer"] and pd.Timestamp(event["eventTime"]).tz
        assert (event["job"]["namespace"], event["job"]["name"]) == ("surveyblend", "generated")
    with listening(400) as (url, events):
        monkeypatch.setenv("OPENLINEAGE_URL", url)
        assert "event could not be sent" in run(folder).err


def test_two_studies_have_artifacts_of_their_own(server, tmp_path):
    keys = []
    for folder in ("health", "labour"):
        own = {"flow_run_id": {"any_": [manifest(run(tmp_path / folder / "2026"))["prefect_flow_run_id"]]}}
        keys += [each["key"] for each in server.post("/artifacts/filter", json={"artifacts": own}).json()]
    assert len(set(keys)) == 4
