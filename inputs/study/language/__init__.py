"""The conditions, expressions and formulas of a study. None of them is ever run as Python.

`expressions` parses a condition or an expression, and `evaluation` computes one on whole columns. `formula` expands a
model formula into terms, whose factors are expressions.
"""
