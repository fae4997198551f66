"""The DataFrames that a study gives. `declarations.py` declares each of them, once."""
