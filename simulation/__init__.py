"""Simulation studies of the estimators, on populations whose truth is known. `studies.py` lists them all.

There are two kinds of study:

- Those on the paper's population call the estimators directly, with arrays. `experiments` lists them, in the terms of
  `scenarios`. They run through `population`, `datasets`, `replicates`, `summary` and `figures`.
- The others have a module each: `pitfalls`, `bias`, `tables`, `waves`, `models` and `monitoring`. Most pass data frames
  and a study to `surveyblend.estimate`, as a user would. They share `people`, `coverage` and `shares`.

`planning` holds the formulas of `surveyblend plan`, which need no simulation.
"""
