"""The conditions, expressions and formulas of a study. None of them is ever run as Python."""
