"""The draft's `[outcomes]`: each one's family, its column in each sample, and what its blanks seem to mean."""

from __future__ import annotations

from dataclasses import dataclass

from surveyblend.errors import first_few
from surveyblend.inputs.drafting.blanks import MANY_BLANKS
from surveyblend.inputs.drafting.evidence import Evidence
from surveyblend.inputs.drafting.origins import lines_of_origins, origin_without_recode, origins_of_pair
from surveyblend.inputs.drafting.pairing import Pair
from surveyblend.inputs.drafting.profiles import Profile
from surveyblend.inputs.drafting.toml_text import comment, quoted, toml_key, with_guess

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

        family = "binomial" if pair.b.is_binary else _family(pair.a)
        lines.append(f'family = "{family}"')
        lines += lines_of_origins(origins_of_pair(pair), self.name)
        return [*lines, *self._lines_about_blanks(), ""]

    def _guess_about_pair(self) -> str:
        guess = f"paired by {self.pair.evidence}"
        if unshared := self.pair.unshared_answers():
            return f"{guess}; only one sample has {first_few(unshared, most=3)}"
        return "" if self.pair.evidence is Evidence.NAME else guess

    def _lines_about_blanks(self) -> list[str]:
        if self.weight:
            return [with_guess(f"weight = {quoted(self.weight)}", "from who answered")]

        in_a = self.pair.a
        if self.among:
            lines = [with_guess(f"among = {quoted(self.among)}", "from who answered")]
            # The filter explains the empty cells, but not codes such as "Refused".
            return lines + self._missing_lines("leave-out") if in_a.missing else lines

        # Many empty cells are people whom the survey did not reach, whose answers are to be predicted.
        many_not_reached = in_a.column.unanswered().mean() > MANY_BLANKS
        return self._missing_lines("at-random" if many_not_reached else "leave-out")

    def _missing_lines(self, policy: str) -> list[str]:
        """Return the line that gives this policy for Sample A's blanks, if it has any."""
        share_blank = 1 - self.pair.a.share_answered
        if share_blank <= 0:
            return []
        share_shown = max(share_blank, 0.01)  # never "0%"
        return [with_guess(f'missing = "{policy}"', f"{share_shown:.0%} of A has no answer")]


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
        return [*lines, ""]


def _family(column: Profile) -> str:
    if column.is_binary:
        return "binomial"
    if column.is_worded or 0 < len(column.levels) <= _MOST_CODES:
        return "categorical"
    return "gaussian"
