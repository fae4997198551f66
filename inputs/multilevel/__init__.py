"""Builds what the multilevel estimator is given: its terms, each row's pattern, and the census cells of each domain."""
