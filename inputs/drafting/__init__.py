"""Drafts a study file from two data files, for `surveyblend init`. Start reading at `draft.py`.

The work runs in four steps:

1. Describe each column on its own: `profiling` makes the `profiles`, with `special_values`.
2. Find the columns of the two files that hold the same thing: `background` and `age` look for the usual variables,
   and `pairing` for the rest, from the `evidence` of names and `wording`, and from `answer_matching` and `scales`.
   They compare text by `words`, `vocabulary` and `likeness`.
3. Decide what the study holds: `design`, with `weights`, `replicates` and `people`; and `contents`, with `requests`,
   `covariates`, `age_groups`, `age_coverage`, `outcomes` and `blanks`.
4. Write the text: `draft`, with `origins` and `toml_text`.
"""
