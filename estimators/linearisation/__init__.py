"""What an estimator is written in. To linearise an estimate is to write its error as a sum of scores, one for each row.

- `grouping` and `cells` hold the rows and fitted values that a formula reads.
- `scores` holds what a formula gives: a value, and a score on each sample's rows.
- `quantiles` turns the scores of a share into those of a quantile.
- `expected_variance` gives the variances that the outcome model expects, as against the estimated ones.
- `needs` lists the conditions under which an estimate exists, or may be a headline.
- `declaration` binds these together into an estimator.
"""
