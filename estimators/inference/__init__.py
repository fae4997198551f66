"""From the estimators' scores to variances, combinations, intervals and the headline.

A cell is one outcome in one domain. The work goes in three steps:

1. `batch` and `variances` reduce the respondents' rows to each cell's `Components`: values, variances and covariances.
2. `estimates` turns those into a table with a row for each estimator in each cell.
3. `headline` chooses each cell's figure from that table, and flags its reliability.

`standardised`, `comparisons`, `totals` and `bootstrap` add to those results, and go back to the rows to do so.
The first two are functions of several cells, and take their covariances from `cell_estimates`.
"""
