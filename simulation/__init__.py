"""Simulation studies of the estimators, on populations whose truth is known."""
