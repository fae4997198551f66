"""The DataFrames that a study gives."""
