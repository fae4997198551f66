"""Drafts a study file from two data files, for `surveyblend init`. Start reading at `draft.py`.

The work runs in four steps:

1. Describe each column on its own: `profiling` makes the `profiles`.
2. Find the columns of the two files that hold the same thing: `background` and `age` look for the usual variables,
   and `pairing` for the rest, from `evidence` and `answer_matching`. They compare text by `words` and `likeness`.
3. Decide what the study holds: `contents`, with `design`, `covariates`, `age_groups`, `outcomes` and `blanks`.
4. Write the text: `draft`, with `origins` and `toml_text`.
"""
