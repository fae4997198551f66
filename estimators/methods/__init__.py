"""The estimators, with one module for each family of them.

Each module lists its own in `ESTIMATORS`, and `catalogue` names the module. `linearisation.declaration` says what an
estimator declares, and `linearisation.scores` what its formula must give.
"""
