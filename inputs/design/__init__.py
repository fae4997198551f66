"""How each sample was drawn: weights, strata, clusters, replicates and repeated people."""
