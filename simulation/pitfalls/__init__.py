"""`surveyblend simulate pitfalls`: what ordinary surveys do to the estimates, declared in the study or not.

`cases.py` describes the simulation and lists its cases. `draws.py` makes their samples.
"""
