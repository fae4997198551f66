"""Survey designs for Sample A. A design has one job: the covariance of weighted totals."""
