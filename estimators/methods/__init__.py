"""One module for each family of estimators. Each lists its own in `ESTIMATORS`, and `catalogue` names the module."""
