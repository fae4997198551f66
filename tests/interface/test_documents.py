"""The examples in the manual run as written."""

import ast
import re
import shlex
from pathlib import Path

import pytest

from support.commands import surveyblend
from surveyblend.demo import write_demo
from surveyblend.estimators.reasons import Code
from surveyblend.inputs.study import keys as study

ROOT = Path(__file__).parents[2]
PAGES = [
    ROOT / "README.md",
    ROOT / "CONTRIBUTING.md",
    ROOT / "deployments" / "README.md",
    *sorted((ROOT / "docs").glob("*.md")),
]
PAGES_OF_KEYS = (
    "study-file.md",
    "designs.md",
    "population.md",
    "small-areas.md",
    "comparisons.md",
    "waves.md",
    "models.md",
    "monitoring.md",
)


@pytest.mark.filterwarnings("ignore::surveyblend.SurveyblendWarning")
@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md", "docs/python.md"])
def test_examples(page, server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_demo(tmp_path / "surveyblend-demo")
    blocks = re.findall(r"```(console|toml|python)\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)
    assert blocks
    for kind, text in blocks:
        if kind == "toml":
            (tmp_path / "study.toml").write_text(text)
        elif kind == "python":
            names = {}
            exec(text, names)
            assert names["results"].headline.estimate.notna().all()
        else:
            for line in text.splitlines():
                done = surveyblend(*shlex.split(line.removeprefix("$ surveyblend ")))
                assert "warning" not in done.err


def test_every_key_is_documented():
    text = "".join((ROOT / "docs" / page).read_text(encoding="utf-8") for page in PAGES_OF_KEYS)
    sections = [each for each in vars(study).values() if isinstance(each, type) and issubclass(each, study.Section)]
    keys = {field.alias or name for section in sections for name, field in section.model_fields.items()}
    assert (
        len(keys) > 60 and [key for key in keys if not re.search(rf"[`\[.]{key}\b|^{key} =", text, re.MULTILINE)] == []
    )


def source_files():
    folders = ("app", "estimators", "expectations", "flows", "inputs", "outputs", "simulation", "tasks")
    return [path for folder in folders for path in (ROOT / folder).rglob("*.py")]


def test_every_warning_has_a_code_and_every_code_is_documented():
    codes = set(Code)
    for path in source_files():
        for call in (node for node in ast.walk(ast.parse(path.read_bytes())) if isinstance(node, ast.Call)):
            given = [keyword.value for keyword in call.keywords if keyword.arg == "code"]
            codes |= {value.value for value in given if isinstance(value, ast.Constant) and value.value}
            if ast.unparse(call.func) == "Finding" and ast.unparse(call.args[0]) != "'error'":
                assert given, f"{path}:{call.lineno}"
    page = (ROOT / "docs" / "codes.md").read_text(encoding="utf-8")
    assert set(re.findall(r"^\| `(\w+)` \|", page, re.MULTILINE)) == codes


@pytest.mark.parametrize("page", ["CONTRIBUTING.md", "docs/architecture.md"])
def test_the_files_that_a_page_names_exist(page):
    paths = [path.as_posix() for path in (*source_files(), *(ROOT / "tests").rglob("*.py"))]
    named = re.findall(r"`([\w/]+\.py)`", (ROOT / page).read_text(encoding="utf-8"))
    assert named and [name for name in named if not any(path.endswith(f"/{name}") for path in paths)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}, anchor
