"""The draft's `[outcomes]`: each one's family, its column in each sample, and what its blanks seem to mean."""

from __future__ import annotations

from dataclasses import dataclass

from surveyblend.errors import first_few
from surveyblend.inputs.drafting.evidence import Evidence
from surveyblend.inputs.drafting.origins import lines_of_origins, origin_without_recode, origins_of_pair
from surveyblend.inputs.drafting.pairing import Pair
from surveyblend.inputs.drafting.profiles import Profile
from surveyblend.inputs.drafting.toml_text import comment, percent, quoted, todo_lines, toml_key, with_guess

_MOST_CODES = 7  # with more distinct numbers than this, a column is an amount
_LONGEST_QUESTION = 110  # characters shown


@dataclass(frozen=True)
class SharedOutcome:
    """An outcome that both samples have. At most one of `among` and `weight` is given."""

    name: str
    pair: Pair  # its column in each sample
    among: str | None = None  # the condition for having been asked, if a filter seems to have applied
    weight: str | None = None  # Sample A's column of weights for it, if it seems to be from a follow-up wave

    def lines(self) -> list[str]:
        """Return the outcome's part of the draft."""
        pair = self.pair
        lines = [with_guess(f"[outcomes.{toml_key(self.name)}]", self._guess_about_pair())]

        if pair.a.title and pair.b.title and pair.a.title.casefold() != pair.b.title.casefold():
            # The user must judge whether the two wordings ask one thing.
            lines.append(comment(f"A: {pair.a.title[:_LONGEST_QUESTION]}"))
            lines.append(comment(f"B: {pair.b.title[:_LONGEST_QUESTION]}"))

        lines.append(f'family = "{_family_of_pair(pair)}"')
        lines += lines_of_origins(origins_of_pair(pair), self.name)
        lines += self._lines_about_blanks()

        questions = questions_about(pair)
        if not pair.has_like_reach and not self.among and not self.weight:
            questions.append(_question_about_reach(pair))
        return [*lines, *todo_lines(questions), ""]

    def _guess_about_pair(self) -> str:
        pair = self.pair
        guesses = []
        alignment = pair.match.alignment
        if alignment and (alignment.is_reversed or alignment.offset):
            guesses.append(f"B's scale is {'reversed' if alignment.is_reversed else 'shifted'}, by its labels")
        if unshared := pair.unshared_answers():
            guesses.append(f"left out, since the samples differ in them: {first_few(unshared, most=4)}")
        if guesses or pair.evidence is not Evidence.NAME:
            guesses.insert(0, f"paired by {pair.evidence}")
        return "; ".join(guesses)

    def _lines_about_blanks(self) -> list[str]:
        if self.weight:
            return [with_guess(f"weight = {quoted(self.weight)}", "from who answered")]

        # "at-random" would give answers to people whom the question may not concern, so it is never drafted.
        pair = self.pair
        if self.among:
            lines = [with_guess(f"among = {quoted(self.among)}", "from who answered")]
            # The filter explains the empty cells, but not codes such as "Refused".
            return [*lines, 'missing = "leave-out"'] if pair.a.missing else lines

        share_blank = 1 - pair.a.share_answered
        if share_blank > 0:
            guess = f"{percent(share_blank)} of A has no answer, and the figure describes the rest"
            return [with_guess('missing = "leave-out"', guess)]
        return ['missing = "leave-out"'] if pair.unshared_answers() else []


def questions_about(pair: Pair) -> list[str]:
    """Return what the user must settle before the pair's figure can be trusted, apart from who was asked."""
    questions = []
    if pair.doubt:
        questions.append(f"Check {pair.a.name} against {pair.b.name} in the codebooks: {pair.doubt}.")
    return [*questions, *pair.a.questions("A"), *pair.b.questions("B")]


def _question_about_reach(pair: Pair) -> str:
    return (
        f"{percent(pair.a.share_answered)} of A answered, and {percent(pair.b.share_answered)} of B. If one put the "
        'question only to some people, say to whom with among. If it chose them by chance, set missing = "at-random".'
    )


@dataclass(frozen=True)
class OutcomeOfB:
    """An outcome for which no sure partner was found in Sample A."""

    name: str
    column: Profile

    def lines(self) -> list[str]:
        """Return the outcome's part of the draft."""
        guess = "in Sample B alone; if A has it too, name its column under probability"
        lines = [
            with_guess(f"[outcomes.{toml_key(self.name)}]", guess),
            f'family = "{_family(self.column)}"',
            "probability = false",
            *origin_without_recode(self.column).lines("nonprobability", self.name),
        ]
        if self.column.share_answered < 1:
            lines.append('missing = "leave-out"')
        return [*lines, *todo_lines(self.column.questions("B")), ""]


def _family_of_pair(pair: Pair) -> str:
    if pair.match.answers:
        return "binomial" if pair.b.is_binary else _family(pair.a)
    are_numbers = pair.match.alignment or not (pair.a.is_worded or pair.b.is_worded)
    return "gaussian" if are_numbers else "categorical"


def _family(column: Profile) -> str:
    if column.is_binary:
        return "binomial"
    if column.is_worded or (0 < len(column.levels) <= _MOST_CODES and not column.special_values):
        return "categorical"
    return "gaussian"
