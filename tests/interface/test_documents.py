"""The examples in the manual run as written."""

import re
import shlex
from pathlib import Path

import pytest

from support.commands import surveyblend
from surveyblend.demo import write_demo
from surveyblend.inputs.study import keys as study

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "deployments" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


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
    text = "".join(
        (ROOT / "docs" / page).read_text(encoding="utf-8")
        for page in ("study-file.md", "designs.md", "population.md", "waves.md", "models.md", "monitoring.md")
    )
    sections = [each for each in vars(study).values() if isinstance(each, type) and issubclass(each, study.Section)]
    keys = {field.alias or name for section in sections for name, field in section.model_fields.items()}
    assert (
        len(keys) > 60 and [key for key in keys if not re.search(rf"[`\[]{key}\b|^{key} =", text, re.MULTILINE)] == []
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}, anchor
