"""What a Prefect server recorded of a run."""

import json

from support.commands import wait_for


def flow_run_of(folder):
    return json.loads((folder / "manifest.json").read_text())["prefect_flow_run_id"]


def task_runs(server, folder):
    """The server writes a batch's rows first and their states last, in no transaction, so wait for the states."""

    def when_all_are_recorded():
        tasks = server.post("/task_runs/filter", json={"flow_runs": {"id": {"any_": [flow_run_of(folder)]}}}).json()
        finished = [task["name"] for task in tasks if task["state"] and task["state"]["type"] == "COMPLETED"]
        return tasks if len(finished) == len(tasks) and "archive the run" in finished else None

    return wait_for(when_all_are_recorded)
