"""From validated samples to the arrays that the estimators take."""
