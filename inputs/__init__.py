"""Turns a study file and its data files into the arrays that the estimators take.

`study` reads the study file, `readers` turns each data file into columns, and `values` says when two spellings mean
the same. The other folders each prepare one subject, such as the outcomes or the survey design. `harmonise` brings
their work together.
"""
