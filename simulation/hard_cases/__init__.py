"""`surveyblend simulate hard-cases`: ordinary settings in which a simpler area-level model gives wrong intervals.

- `designs.py`: designs and populations whose variance differs from what the outcome model expects.
- `patterns.py`: biases of Sample B that are not alike across domains, and differences between domains.
- `amounts.py`: skewed means and quantiles.
- `seasons.py`: waves.

`scoring.py` says what is measured, and what would be a failure.
"""
