"""The study's outcomes: their families, whom they describe, and what their blanks mean."""
