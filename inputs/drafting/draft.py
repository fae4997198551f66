"""The draft's text. Every guess is marked, and a doubtful recode is left commented out."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterator

from surveyblend.inputs.drafting.design import draft_design
from surveyblend.inputs.drafting.pairing import Profile, pair_columns, profile
from surveyblend.inputs.drafting.spelling import quoted, toml_key
from surveyblend.inputs.study import SIDES
from surveyblend.inputs.table import Table
from surveyblend.inputs.values import fold, level_key, spell

_BACKGROUND = re.compile(
    r"(^|[\W_])age|birth|born|sex|gender|educ|degree|region|urban|rural|ethnic|race|marital|income|employ|tenure|county|state$"
    r"|size|industry|nace|sector|private",
    re.IGNORECASE,
)


def draft_study(tables: list[Table], paths: list[str]) -> str:
    lines = [
        "# A draft. Check each line marked GUESS, decide each one marked TODO, then run `surveyblend check` on it.",
        'name = "my-study"',
        "# population_size = 1_000_000  # optional; gives totals, and is needed to rescale weights",
        "",
    ]
    design, taken = draft_design(tables[0])
    if "TODO" in design[0] and "GUESS" in draft_design(tables[1])[0][0]:
        lines.insert(0, "# TODO: only the second file seems to have weights. The probability sample must come first.")
    lines += [
        "[probability]",
        f"path = {quoted(paths[0])}",
        *design,
        "",
        "[nonprobability]",
        f"path = {quoted(paths[1])}",
        "",
    ]
    a, b = ([profile(*item) for item in table.columns.items() if item[0] not in taken] for table in tables)
    a, b = ([each for each in own if not each.identifier] for own in (a, b))
    pairs = pair_columns(a, b)
    covariates: list[str] = []
    outcomes: list[str] = []
    background = [one for one, other, _ in pairs if _BACKGROUND.search(f"{one.name} {other.name} {one.title}")]
    for one, other, evidence in pairs:
        if len(background) >= 2 and one not in background:
            outcomes += _outcome(one, other, evidence)
        else:
            lines += _variable(one, other, evidence)
            covariates += [one.name] if _same_coding(one, other) else []
    paired = [{one.name for one, _, _ in pairs}, {other.name for _, other, _ in pairs}]
    unpaired = [
        [each.name for each in own if each.name not in names] for own, names in zip((a, b), paired, strict=True)
    ]
    for each in b:
        if each.name in unpaired[1] and not _BACKGROUND.search(each.name):
            outcomes += _outcome(None, each, "")
    if not any(line.startswith("[") for line in outcomes):
        outcomes += [
            "# TODO: name an outcome, and take it out of the models.",
            "# [outcomes.NAME]",
            '# family = "binomial"',
            "",
        ]
    formula = quoted(" + ".join(name if name.isidentifier() else f"`{name}`" for name in covariates) or "1")
    lines += [*outcomes, "[models]  # GUESS: they should hold what explains both being in Sample B and the outcomes"]
    lines += [f"selection = {formula}", f"outcome = {formula}", ""]
    lines += [
        "[inference]",
        'bias = "estimated"  # Sample A sets the level, and Sample B the pattern across domains',
        "",
    ]
    example = next((one.name for one, _, _ in pairs if one.name in covariates and 1 < len(one.levels) < 20), "NAME")
    lines += ["# [[domains]]  # the whole population is always estimated", f"# by = [{quoted(example)}]"]
    for sample, names in zip("AB", unpaired, strict=True):
        if names:
            lines += ["", f"# Columns of Sample {sample} with no partner: {', '.join(map(quoted, names[:50]))}"]
    return "\n".join(lines) + "\n"


def _same_coding(a: Profile, b: Profile) -> bool:
    if a.categorical or b.categorical or (len(a.levels) == 2 and len(b.levels) == 2):
        return a.keys == b.keys
    return True


def _variable(a: Profile, b: Profile, evidence: str) -> Iterator[str]:
    coded = not a.categorical and 2 < len(a.levels) <= 12 and a.keys == b.keys and all(map(str.isdigit, a.levels))
    categorical = a.categorical or b.categorical or coded
    heading = f"[variables.{toml_key(a.name)}]" + ("" if evidence == "name" else f"  # GUESS: paired by {evidence}")
    body = [
        f'type = "{"categorical" if categorical else "numeric"}"  # GUESS' + (": whole numbers taken as codes" * coded)
    ]
    if a.has_missing or b.has_missing:
        body.append('missing = "drop"  # GUESS: some values are missing; "error" refuses them')
    if _same_coding(a, b):
        yield from (heading, *body, *_origins(a.name, a, b, [None, None]), "")
        return
    yield f"# TODO: the codings differ. Sample A has {_listed(a)}; Sample B has {_listed(b)}."
    yield "# Correct the recode, remove the # signs and add the variable to the models."
    # Words make better levels than codes, so the sample with codes is the one to recode.
    recodes = [_proposed_recode(b, a), None] if b.categorical and not a.categorical else [None, _proposed_recode(a, b)]
    yield from (f"# {line}" for line in (heading, *body, *_origins(a.name, a, b, recodes)))
    yield ""


def _proposed_recode(target: Profile, source: Profile) -> dict[str, list[str]]:
    """Each of the source's levels under the nearest of the target's, or under "?" where none is near."""
    known, recode = (
        {level_key(level): level for level in target.levels},
        {level: list[str]() for level in target.levels},
    )
    for level in source.levels:
        key = level_key(level)
        initials = [each for each in known if each.isalpha() and (each[0] == key or each == key[0])]
        near = [key] if key in known else initials
        near = near or ([] if key.isdigit() else difflib.get_close_matches(key, known, n=1, cutoff=0.75))
        recode.setdefault(known[near[0]] if len(near) == 1 else "?", []).append(level)
    return recode


def _outcome(a: Profile | None, b: Profile, evidence: str) -> Iterator[str]:
    both, name = [each for each in (a, b) if each], (a or b).name
    two_levels = all(len(each.levels) == 2 for each in both)
    family = "binomial" if two_levels else "categorical" if any(each.categorical for each in both) else "gaussian"
    recodes = [
        {"1": [each.levels[0]], "0": [each.levels[1]]} if each and two_levels and not each.binary else None
        for each in (a, b)
    ]
    source = f"in both files, paired by {evidence}" if a else "in Sample B only"
    lines = [
        f"[outcomes.{toml_key(name)}]  # GUESS: {source}; delete it if it is no outcome",
        f'family = "{family}"  # GUESS',
    ]
    lines += _origins(name, a, b, recodes)
    if any(recodes) or (a and family == "categorical" and a.keys != b.keys):
        yield f"# TODO: to use {quoted(name)} as an outcome, say how it is coded, and remove the # signs."
        lines = [f"# {line}" for line in lines]
    yield from (*lines, "")


def _origins(name: str, a: Profile | None, b: Profile, recodes: list[dict[str, list[str]] | None]) -> Iterator[str]:
    for side, own, recode in zip(SIDES, (a, b), recodes, strict=True):
        if own is None:
            yield f'# {side} = {{ column = "NAME" }}  # TODO: name Sample A\'s column, or write {side} = false'
            continue
        parts = [f"column = {quoted(own.name)}"] if fold(own.name) != fold(name) else []
        if own.missing_codes:
            parts.append(f"missing_codes = {_codes(own.missing_codes)}")
        if recode:
            parts.append(
                f"recode = {{ {', '.join(f'{toml_key(level)} = {_codes(codes)}' for level, codes in recode.items())} }}"
            )
        if parts:
            yield f"{side} = {{ {', '.join(parts)} }}" + (
                "  # GUESS: these codes mean no answer" if own.missing_codes else ""
            )


def _codes(codes: tuple[float | str, ...] | list[str]) -> str:
    return f"[{', '.join(quoted(code) if isinstance(code, str) else spell(code) for code in codes)}]"


def _listed(own: Profile) -> str:
    return ", ".join(map(quoted, own.levels[:12])) + (", …" * (len(own.levels) > 12)) if own.levels else "many numbers"
