"""The anchored estimator: Sample A sets the level, and Sample B the pattern across domains.

It is an area-level model, fitted to one outcome in one grouping (a set of domains that do not overlap) at a time:

    g(D) = g(θ) + δ + u + e

θ is a domain's true value, and D is Sample B's doubly robust estimate of it, with sampling error e. δ is the bias of
Sample B that all domains share, and u is a domain's own bias, with standard deviation τ. Sample A's estimate H is
unbiased for θ. g is the link of the outcome's family, such as the logit for a prevalence.

A figure passes through three types:

1. `DirectEstimates`: what each sample says of each domain on its own.
2. `Likelihood`: the same on g's scale, as the model reads it.
3. `DomainEstimates`: the model's estimates, which are then benchmarked to the whole population's.

Start reading at `estimator.py`.
"""
