"""Survey designs for Sample A, and Sample B's clusters. A design's job is the covariance of weighted totals.

Start with `base.py`, which defines the interface.
"""
