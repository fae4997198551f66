"""The statistics. Everything here takes arrays, and knows nothing of files or data frames.

`analysis.py` describes what the estimators are given. The notation follows docs/methods.md:

    A, B    the probability sample, and the nonprobability sample
    d       a row's weight in A
    S       1 on the rows of the domain that is being estimated, and 0 elsewhere
    T       1 on the rows that a model is fitted on, and 0 elsewhere
    x, y    a row's covariates, and its outcome
    π       a row's chance of being in B, from the selection model, whose coefficients are α
    m       a row's mean under the outcome model, whose coefficients are β
    r       the residual y − m
"""
