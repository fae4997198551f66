"""The anchored estimator: Sample A sets the level, Sample B the pattern, and the data say how far that holds."""
