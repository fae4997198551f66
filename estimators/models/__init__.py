"""The selection, outcome and Kim-Haziza models, and the store that makes each fit once.

Start with `store.py`, through which the estimators ask for fits.
"""
