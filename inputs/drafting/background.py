"""Finds the variables that most surveys have, whatever each file calls them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import product

from surveyblend.inputs.drafting.matching import match
from surveyblend.inputs.drafting.pairing import Pair, plain_name
from surveyblend.inputs.drafting.profiles import Profile
from surveyblend.inputs.drafting.words import words

# What the column's name or title says, and what its answers say.
_CONCEPTS = {
    "sex": (r"\br?(sex|gender|sexe|sexo|geschlecht)\b", r"^(female male|male female)\b"),
    "education": (r"\b(educ\w*|schooling|qualifications?|estudios)\b", r"\b(bachelors?|degree)\b.*\bmasters?\b"),
    "region": (r"\b(prov|province|regions?|state|county|canton|bundesland|voivodeship)\b", r"$^"),
}
_SCHOOLING = re.compile(r"school|degree|bachelor|universit|college|primary|secondary|tertiary|diploma|graduate|isced")
_NOT_THE_RESPONDENT = re.compile(
    r"\b(interviewers?|spouses?|partners?|child|children|childs|mothers?|fathers?|parents?|head|candidate|weighting"
    r"|born|birth|grew|growing|previous|work|workplace|treat\w*|should|would|think|feel)\b"
)
_CANDIDATES = 6


def said(profile: Profile) -> str:
    return " ".join(words(f"{profile.name} {profile.title}"))


def about_the_respondent(profile: Profile) -> bool:
    return not _NOT_THE_RESPONDENT.search(re.sub(r"\b(born|birth)\b", "", said(profile)))


def find_background(a: Sequence[Profile], b: Sequence[Profile]) -> dict[str, Pair]:
    """For each concept that both files have, the pair whose answers agree, and that most people answered."""
    found = {}
    for concept in _CONCEPTS:
        pairs = []
        for one, other in product(*(_candidates(concept, side) for side in (a, b))):
            matched = match(one, other, generous=True, codes=True)
            named = plain_name(one.name) == plain_name(other.name)
            doubt = matched.doubt or ("no labels tell what the codes mean" * (not one.worded and not named))
            score = min(one.share_answered, other.share_answered) + 0.02 * named + 0.001 * len(matched.groups)
            pairs.append(Pair(one, other, matched, "name" if named else "meaning", score, doubt))
        if pairs:
            found[concept] = max(pairs, key=lambda pair: (not pair.doubt, pair.match.comparable, pair.score))
    return found


def _candidates(concept: str, profiles: Sequence[Profile]) -> list[Profile]:
    by_name, by_answers = _CONCEPTS[concept]
    found = []
    for each in (each for each in profiles if each.levels and each.share_answered > 0.5):
        answers = " ".join(word for level in each.levels for word in words(level.text))
        fits = re.search(by_answers, answers) or re.search(by_name, said(each))
        if each.worded and concept == "education":
            fits = fits and (_SCHOOLING.search(answers) or re.search(by_name, " ".join(words(each.name))))
        if (
            concept != "region"
            and each.worded
            and {"more", "less", "lot", "agree", "very", "yes"} & set(answers.split())
        ):
            fits = fits and _SCHOOLING.search(answers)
        if fits and not _NOT_THE_RESPONDENT.search(said(each)) and not (concept == "region" and each.binary):
            found.append(each)
    return sorted(found, key=lambda each: -each.share_answered)[:_CANDIDATES]
