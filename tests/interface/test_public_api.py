"""What programs may rely on. Names may be added to `released.json`, but never removed or changed."""

import inspect
import json
import subprocess
import sys
from pathlib import Path

import typer.main

import surveyblend
from support.generated import SIZE, estimate
from surveyblend.cli import app
from surveyblend.estimators.names import ESTIMATORS
from surveyblend.inputs import study


def interface():
    from surveyblend.flows.rerun import rerun_domains
    from surveyblend.flows.run import run_study

    results = estimate(
        population_size=SIZE,
        domains=[{"by": "sex"}],
        differences=[{"between": ["sex=F", "sex=M"]}],
        inference={"bootstrap": 2},
    )
    names = {"surveyblend": surveyblend.__all__, "estimators": list(ESTIMATORS)}
    callables = {"estimate": surveyblend.estimate, "run_study": run_study.fn, "rerun_domains": rerun_domains.fn}
    for name in (name for name in dir(results) if not name.startswith("_")):
        if callable(member := getattr(results, name)):
            callables[f"Results.{name}"] = member
        else:
            names[f"Results.{name}"] = list(member.columns)
    names |= {f"{name}()": list(inspect.signature(each).parameters) for name, each in callables.items()}
    for name, command in typer.main.get_command(app).commands.items():
        names[f"surveyblend {name}"] = [flag for parameter in command.params for flag in parameter.opts]
    for name, section in vars(study).items():
        if isinstance(section, type) and issubclass(section, study.Section) and section.model_fields:
            names[f"keys of {name}"] = [field.alias or key for key, field in section.model_fields.items()]
    return {name: " ".join(each) for name, each in names.items()}


def test_the_interface_is_the_released_one():
    assert interface() == json.loads(Path(__file__).with_name("released.json").read_text())


def test_light_commands_leave_the_heavy_libraries_alone(tmp_path):
    from support.generated import write_study

    script = f"""
import sys, surveyblend.cli
print(sorted({{"numpy", "pandas", "prefect"}} & set(sys.modules)))
surveyblend.estimate({str(write_study(tmp_path))!r})
print(sorted({{"prefect", "great_expectations", "matplotlib"}} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["[]", "[]"]
