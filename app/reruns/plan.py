"""What a rerun estimates again, and what it may change."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from surveyblend.errors import InputError, suggestion
from surveyblend.inputs.harmonise import Harmonised
from surveyblend.inputs.readers.sources import Source, find_source, is_stacked, named_files
from surveyblend.inputs.study.keys import SIDES, Study
from surveyblend.inputs.study.loading import StudyFile, load_study
from surveyblend.inputs.study.plan import make_plan
from surveyblend.inputs.values.categories import fold
from surveyblend.outputs.archive import Run
from surveyblend.outputs.audit.archived_inputs import archived_sources, archived_study
from surveyblend.outputs.audit.changes import changed_keys
from surveyblend.outputs.audit.integrity import require_intact

# These change how a cell is estimated, and not what any cell means. Files are compared by content.
_MAY_CHANGE = re.compile(
    r"(models|solver|monitoring)\.\w+|outcomes\..+\.model|domains\[\d+\]\.((outcome_)?fit_on|sizes)"
    r"|(non)?probability\.(path|catalog|joint_probabilities)|population\.(cells|margins|catalog|surveys\[\d+\]\.path)"
)


@dataclass(frozen=True)
class Rerun:
    parent: Run
    domains: tuple[str, ...]
    file: StudyFile
    sources: dict[str, Source]


def plan_rerun(
    parent: Run, domains: Sequence[str], fallbacks: bool, study: Path | None, waves: Sequence[str] = ()
) -> Rerun:
    require_intact(parent)
    headline = parent.table("headline")
    known = headline["domain"].unique().tolist()
    if unknown := [label for label in domains if label not in known]:
        raise InputError(*(f'Run {parent.id} has no domain "{label}".{suggestion(label, known)}' for label in unknown))
    chosen = {*domains, *(headline.loc[headline["status"] != "ok", "domain"] if fallbacks else ())}
    chosen.update(label for wave in waves for label in _domains_of(wave, headline, parent.id))
    if not chosen:
        raise InputError(
            f"No cell of run {parent.id} fell back." if fallbacks else "Give --domain or --fallbacks, or --wave."
        )
    if study is None:
        # Domains keep the settings that last estimated them, unless those differ among them.
        makers = headline.loc[headline["domain"].isin(chosen), "computed_by"].unique()
        entry = parent.history()[makers[0] if len(makers) == 1 else parent.id]
        file, given = StudyFile(archived_study(entry), Path(), entry["study_text"]), {}
    else:
        file = load_study(study)
        _refuse_changed_meaning(parent, file.study)
        given = _same_files(parent, file)
    return Rerun(parent, tuple(label for label in known if label in chosen), file, archived_sources(parent, given))


def _domains_of(wave: str, headline: pd.DataFrame, run_id: str) -> list[str]:
    """By a wave's label, or its level alone."""
    known = [each for each in headline["wave"].unique() if each] if "wave" in headline else []
    if not (found := [each for each in known if wave in (each, each.partition("=")[2])]):
        raise InputError(f'Run {run_id} has no wave "{wave}".{suggestion(wave, known)}')
    return list(headline.loc[headline["wave"] == found[0], "domain"])


def _refuse_changed_meaning(parent: Run, study: Study) -> None:
    before, after = parent.manifest["study"], study.resolved()
    # A new model may need a new variable, but not a new definition of one that an earlier run used.
    earlier = [make_plan(archived_study(entry)).variables for entry in parent.history().values()]
    used = {fold(name) for variables in earlier for name in variables}
    after["variables"] = {name: entry for name, entry in after["variables"].items() if fold(name) in used}
    changes = [each["key"] for each in changed_keys(before, after) if not _MAY_CHANGE.fullmatch(each["key"])]
    roles = {role.partition(":")[0] for role in parent.manifest["inputs"]}
    if {role for role, _ in named_files(study)} | set(SIDES) != roles | set(SIDES):
        changes.append("the set of input files")
    if changes:
        raise InputError(
            f"The study changes {', '.join(changes)}, so the cells carried over from {parent.id} would be untrue. "
            "A rerun may change models, fit_on and solver settings; for anything else, use `surveyblend run`."
        )


def _same_files(parent: Run, file: StudyFile) -> dict[str, Source]:
    """A file that the study names must be the archived one. If it is gone, under its old name, the archive serves."""
    found, before = {}, dict(named_files(archived_study(parent.manifest)))
    # Later deliveries may have joined a stacked sample's; the archive has those that the run read.
    for role, written in (each for each in named_files(file.study) if not is_stacked(file.study, each[0])):
        try:
            found[role] = find_source(file.folder, written)
        except InputError:
            if written != before.get(role):
                raise
            continue
        if found[role].sha256 != parent.manifest["inputs"][role]["sha256"]:
            raise InputError(
                f"{found[role].location} holds other data than run {parent.id} read, so the carried cells would be "
                "untrue. Remove its path from the study to use the archived copy, or use `surveyblend run`."
            )
    return found


def require_same_rows(parent: Run, harmonised: Harmonised) -> None:
    labels = [domain.label for domain in harmonised.analysis.domains]
    before = parent.manifest["row_counts"]
    if {
        side: {key: harmonised.row_counts[side][key] for key in own} for side, own in before.items()
    } != before or labels != parent.table("headline")["domain"].unique().tolist():
        raise InputError(f"The study changes which rows or domains run {parent.id} had. Use `surveyblend run`.")
