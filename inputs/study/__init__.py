"""The study file: its keys, the rules between them, and its expression language.

`keys` declares every key. `loading` reads the file into a `Study`, and refuses it if `contradictions` finds any.
`plan` then parses its formulas and conditions with `language`, and works out which columns they call for.
"""

from surveyblend.inputs.study.keys import Study

__all__ = ["Study"]
