"""The statistics: arrays in, frozen dataclasses out.

Notation follows docs/methods.md. A is the probability sample, with weights d; B is the nonprobability sample.
S marks a domain and T the rows of a fit. π is the chance of being in B, m the outcome model's mean, r = y − m.
"""
