"""Guesses Sample A's weight and design columns from their names."""

from __future__ import annotations

import re

from surveyblend.inputs.drafting.spelling import quoted
from surveyblend.inputs.table import Table

_ROLES = {
    "weight": r"weight|wei?gh?t|(^|_)p?w(g?t)?($|_|\d)|^wt|wt$|peso|pond|gewicht|waga",
    "strata": r"strat|stra$",
    "clusters": r"psu|cluster",
}
_REPLICATE = re.compile(r"(.*(?:rep|brr|jk|boot|wgtp|bsw)\D*)\d+", re.IGNORECASE)


def draft_design(table: Table) -> tuple[list[str], set[str]]:
    """The lines, and the columns that are no use as covariates."""
    replicates = [match for name in table.columns if (match := _REPLICATE.fullmatch(name))]
    taken = {match[0] for match in replicates} if len(replicates) >= 4 else set()
    found = {
        role: [name for name in table.columns if name not in taken and re.search(pattern, name, re.IGNORECASE)]
        for role, pattern in _ROLES.items()
    }
    found["weight"] += [
        name for name, column in table.columns.items() if re.search("weight", column.title, re.IGNORECASE)
    ]
    totals = {name: total for name in found["weight"] if (total := table.columns[name].numbers().sum()) > 0}
    lines = ['weight = "NAME"  # TODO: name the column of survey weights']
    if totals:
        weight, others = next(iter(totals)), ", ".join(map(quoted, list(totals)[1:6]))
        lines = [
            f"weight = {quoted(weight)}  # GUESS: totals {totals[weight]:,.0f}" + (f"; or {others}" if others else "")
        ]
        if totals[weight] < 1.5 * table.length:
            lines.append(
                "# rescale_weights = true  # TODO: the weights must total the population; give population_size too"
            )
    if taken:
        lines += [
            "# TODO: these look like replicate weights. If so, give their method, in place of strata and clusters."
        ]
        lines += [f'# replicates = {{ columns = {quoted(replicates[0][1] + "*")}, method = "bootstrap" }}']
    for role, form in (("strata", "{}"), ("clusters", "[{}]")):
        guess = f"{role} = {form.format(quoted(found[role][0]))}  # GUESS: from its name" if found[role] else ""
        lines.append(
            guess or f"# {role} = {form.format(quoted('NAME'))}  # TODO: if the design has {role}, say so here"
        )
    return lines, taken | {*list(totals)[:1], *found["clusters"][:1]}
