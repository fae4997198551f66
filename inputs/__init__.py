"""From a study file and two data files to the arrays that the estimators take."""
