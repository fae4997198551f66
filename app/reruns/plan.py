"""Plans a rerun: which domains it estimates again, under which study, and from which files.

A rerun carries every other cell over from an archived run, its parent. Those cells must stay true, so a rerun may
change how a cell is estimated, but neither the data nor what any cell means.
"""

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
from surveyblend.outputs.tables.parts import bands_in

# The study's keys that a rerun may change, as regular expressions.
_KEYS_THAT_MAY_CHANGE = (
    # These change how a cell is estimated or monitored, and not what any cell means.
    r"(models|multilevel|solver|monitoring)\.\w+",
    r"outcomes\..+\.model",
    r"domains\[\d+\]\.(fit_on|outcome_fit_on)",
    # These name files, which are compared by their content instead.
    r"domains\[\d+\]\.(sizes|standardise\.to)",
    r"(probability|nonprobability)\.(path|catalog|joint_probabilities)",
    r"population\.(cells|margins|catalog)",
    r"areas\.(path|catalog|shapes)",
    r"population\.surveys\[\d+\]\.path",
)


@dataclass(frozen=True)
class Rerun:
    """What a rerun will do."""

    parent: Run
    domains: tuple[str, ...]  # the labels of those to estimate again, in the parent's order
    file: StudyFile  # the study under which to estimate them
    sources: dict[str, Source]  # the parent's input files, by role


def plan_rerun(
    parent: Run, domains: Sequence[str], fallbacks: bool, study: Path | None, waves: Sequence[str] = ()
) -> Rerun:
    """Return the plan for a rerun, or refuse one that would leave the carried cells untrue.

    The rerun covers the `domains`, with their bands if they are standardised, and every domain of the `waves`. With
    `fallbacks`, it also covers each domain in which a headline fell back or is unavailable.
    `study` is a changed study file; without one, the archived study serves.
    """
    require_intact(parent)
    headline = parent.table("headline")
    bands = bands_in(parent.table("parts"))
    domains = [*domains, *filter(None, bands.loc[bands["domain"].isin(domains), "part"])]
    labels = _domains_to_rerun(parent.id, headline, domains, fallbacks, waves)

    if study is None:
        return Rerun(parent, labels, _archived_study_file(parent, headline, labels), archived_sources(parent))

    file = load_study(study)
    _refuse_changed_meaning(parent, file.study)
    return Rerun(parent, labels, file, archived_sources(parent, at_hand=_unchanged_files(parent, file)))


def require_same_rows(parent: Run, harmonised: Harmonised) -> None:
    """Refuse a rerun whose study, once applied to the data, gives other rows or domains than the parent had."""
    # Only the parent's counts are compared, since an older run has fewer kinds.
    same_counts = all(
        harmonised.row_counts[sample][kind] == count
        for sample, counts in parent.manifest["row_counts"].items()
        for kind, count in counts.items()
    )
    labels = [domain.label for domain in harmonised.analysis.domains]
    if not same_counts or labels != parent.table("headline")["domain"].unique().tolist():
        raise InputError(f"The study changes which rows or domains run {parent.id} had. Use `surveyblend run`.")


def _domains_to_rerun(
    run_id: str, headline: pd.DataFrame, domains: Sequence[str], fallbacks: bool, waves: Sequence[str]
) -> tuple[str, ...]:
    known_labels = headline["domain"].unique().tolist()
    problems = [
        f'Run {run_id} has no domain "{label}".{suggestion(label, known_labels)}'
        for label in domains
        if label not in known_labels
    ]
    if problems:
        raise InputError(*problems)

    chosen = set(domains)
    if fallbacks:
        chosen.update(headline.loc[headline["status"] != "ok", "domain"])
    for wave in waves:
        chosen.update(_domains_of_wave(run_id, headline, wave))

    if not chosen and fallbacks:
        raise InputError(f"No cell of run {run_id} fell back.")
    if not chosen:
        raise InputError("Give --domain or --fallbacks, or --wave.")
    return tuple(label for label in known_labels if label in chosen)


def _domains_of_wave(run_id: str, headline: pd.DataFrame, wave: str) -> list[str]:
    """Return the domains of the wave that a user names by its label, such as `month=3`, or by its level alone."""
    # Runs by 0.2.0 and earlier have no column for the wave. In a study without waves, it is empty.
    wave_labels = [label for label in headline["wave"].unique() if label] if "wave" in headline else []
    for label in wave_labels:
        level = label.partition("=")[2]
        if wave in (label, level):
            return list(headline.loc[headline["wave"] == label, "domain"])
    raise InputError(f'Run {run_id} has no wave "{wave}".{suggestion(wave, wave_labels)}')


def _archived_study_file(parent: Run, headline: pd.DataFrame, labels: Sequence[str]) -> StudyFile:
    """Return the study that last estimated these domains; the parent's own, if several runs did."""
    maker_ids = headline.loc[headline["domain"].isin(labels), "computed_by"].unique()
    entry = parent.history()[maker_ids[0] if len(maker_ids) == 1 else parent.id]
    return StudyFile(archived_study(entry), Path(), entry["study_text"])


def _refuse_changed_meaning(parent: Run, study: Study) -> None:
    # A new model may need a new variable, but not a new definition of one that an earlier run used.
    used_variables = set()
    for entry in parent.history().values():
        used_variables |= {fold(name) for name in make_plan(archived_study(entry)).variables}
    settings = study.resolved()
    settings["variables"] = {name: keys for name, keys in settings["variables"].items() if fold(name) in used_variables}

    changed = [change["key"] for change in changed_keys(parent.manifest["study"], settings)]
    forbidden = [key for key in changed if not _may_change(key)]
    if _changes_set_of_files(parent, study):
        forbidden.append("the set of input files")

    if forbidden:
        raise InputError(
            f"The study changes {', '.join(forbidden)}, so the cells carried over from {parent.id} would be untrue. "
            "A rerun may change models, fit_on and solver settings; for anything else, use `surveyblend run`."
        )


def _may_change(key: str) -> bool:
    return any(re.fullmatch(pattern, key) for pattern in _KEYS_THAT_MAY_CHANGE)


def _changes_set_of_files(parent: Run, study: Study) -> bool:
    """Return whether the study names files in other roles than the parent read."""
    # The role of one delivery of a stacked sample is the sample's, a colon, and the delivery.
    old_roles = {role.partition(":")[0] for role in parent.manifest["inputs"]}
    new_roles = {role for role, _path in named_files(study)}
    # A sample's path may be left out, for the archived copy to serve.
    return old_roles - set(SIDES) != new_roles - set(SIDES)


def _unchanged_files(parent: Run, file: StudyFile) -> dict[str, Source]:
    """Return the files that the study names, by role, and refuse one that holds other data than the parent read.

    A file that is gone is left out, for the archive's copy to serve, provided that the study keeps its old name.
    """
    old_paths = dict(named_files(archived_study(parent.manifest)))

    sources = {}
    for role, path in named_files(file.study):
        # Later deliveries may have joined a stacked sample's. The archive has those that the run read.
        if is_stacked(file.study, role):
            continue
        try:
            source = find_source(file.folder, path)
        except InputError:
            if path == old_paths.get(role):
                continue
            raise

        if source.sha256 != parent.manifest["inputs"][role]["sha256"]:
            raise InputError(
                f"{source.location} holds other data than run {parent.id} read, so the carried cells would be "
                "untrue. Remove its path from the study to use the archived copy, or use `surveyblend run`."
            )
        sources[role] = source
    return sources
