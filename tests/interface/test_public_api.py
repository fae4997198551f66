"""What programs may rely on. Names may be added to the `released` files, but never removed or changed."""

import inspect
import json
import subprocess
import sys
from enum import Enum
from pathlib import Path
from typing import Literal, get_args, get_origin

import typer.main

import surveyblend
from support.commands import surveyblend as command_line
from support.generated import SIZE, estimate
from surveyblend.cli import app
from surveyblend.estimators.catalogue import ESTIMATORS
from surveyblend.inputs.study import keys as study
from surveyblend.simulation.experiments import BINARY
from surveyblend.simulation.replicates import run_chunk
from surveyblend.simulation.scenarios import Experiment, Trial
from surveyblend.simulation.summary import summarise


def sections():
    kinds = {name: each for name, each in vars(study).items() if isinstance(each, type)}
    return [(name, each) for name, each in kinds.items() if issubclass(each, study.Section) and each.model_fields]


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
    for name, section in sections():
        names[f"keys of {name}"] = [field.alias or key for key, field in section.model_fields.items()]
    return {name: " ".join(each) for name, each in names.items()}


def defaults():
    """What a program gets when it leaves something out, and the choices that it may name."""
    from surveyblend.flows.rerun import rerun_domains
    from surveyblend.flows.run import run_study

    def spelled(name, default, choices):
        return f"{name}={default}" + (f"({'|'.join(map(str, choices))})" if choices else "")

    def literals(kind):
        return get_args(kind) if get_origin(kind) is Literal else [x for each in get_args(kind) for x in literals(each)]

    found = {}
    for function in (surveyblend.estimate, run_study.fn, rerun_domains.fn, surveyblend.Results.weights):
        parameters = inspect.signature(function).parameters.values()
        found[function.__name__] = [str(each.replace(annotation=each.empty)) for each in parameters]
    for command in app.registered_commands:
        found[f"surveyblend {command.callback.__name__}"] = [
            spelled(name, each.default, type(each.default) if isinstance(each.default, Enum) else ())
            for name, each in inspect.signature(command.callback).parameters.items()
            if each.default is not each.empty
        ]
    for name, section in sections():
        found[name] = [
            spelled(key, "required" if field.is_required() else field.default, literals(field.annotation))
            for key, field in section.model_fields.items()
            if not field.default_factory
        ]
    return {name: " ".join(each) for name, each in found.items()}


def outputs(tmp_path):
    """The keys and columns that commands write for programs to read."""
    archive = Path(__file__).parents[1] / "archives" / "format-1"

    def printed(*arguments):
        return json.loads(command_line(*arguments, "--format", "json", "--archive", archive).out)

    trial = Trial(50, 5, 250, (BINARY,))
    found = {
        "runs": printed("runs")[0],
        "diff": printed("diff", "latest", "latest"),
        "explain": printed("explain", "latest", "--outcome", "smokes"),
        "plan": printed("plan", "latest")[0],
        "export": sorted(
            path.name for path in command_line("export", "latest", tmp_path, "--archive", archive).folder.iterdir()
        ),
        "summary.csv": summarise(run_chunk(Experiment("", (trial,), population_clusters=100), 1, 0, 4)).columns,
    }
    return {name: " ".join(each) for name, each in found.items()}


def pinned(name):
    return json.loads(Path(__file__).with_name(name).read_text())


def test_the_names_are_the_released_ones():
    assert interface() == pinned("released.json")


def test_the_defaults_and_choices_are_the_released_ones():
    assert defaults() == pinned("released-defaults.json")


def test_the_commands_write_the_released_keys(tmp_path):
    assert outputs(tmp_path) == pinned("released-outputs.json")


def test_light_commands_leave_the_heavy_libraries_alone(tmp_path):
    from support.generated import write_study

    script = f"""
import sys, surveyblend.cli
print(sorted({{"numpy", "pandas", "prefect"}} & set(sys.modules)))
surveyblend.estimate({str(write_study(tmp_path))!r})
print(sorted({{"prefect", "great_expectations", "matplotlib", "sklearn", "statsmodels"}} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["[]", "[]"]
