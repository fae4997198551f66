"""The multilevel estimator: one model for the rows of both samples, poststratified to the population.

    in Sample A:  g(E y) = Σ x'a
    in Sample B:  g(E y) = Σ x'a + Σ x'b

Each sum is over the model's terms, such as `sex` or `region`. The effects a are the truth, and b is Sample B's bias.
A term's effects are normal around zero, with a standard deviation that is estimated. See docs/multilevel.md.

Read in this order:

    layout.py               what the model is given: its terms, and each row's pattern of covariates
    observations.py         one outcome's answers, as the model takes them
    design_variances.py     what each sample's design adds to the error of independent rows
    priors.py               the priors of the terms' standard deviations
    effects.py              Newton's method for the effects
    variance_components.py  the search for the standard deviations
    attenuation.py          a Sample B that flattens the true differences
    oversampling.py         a level whose rows have small weights
    fitting.py              those steps in order, and the covariance of the effects
    stated_bias.py          what the study states of the bias
    frames.py               the people over whom a domain's predictions are averaged
    described.py            which of those people an outcome describes
    composition.py          the error in a domain's mix of people, where there is no census
    figures.py              each domain's figure, and the covariance of any of them
    domain_checks.py        a figure's degrees of freedom, and whether its own answers contradict it
    summaries.py            each source's bias, and the size of each term
    questions.py            all of this for one question, which is one task of a run
    rows.py, estimator.py   the rows of the result tables

`arrow.py`, `arrangement.py`, `covariance.py` and `sparse_rows.py` hold the linear algebra, whose cost grows only in
proportion to the number of areas.
"""
