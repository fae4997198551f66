"""From scores to variances, combinations, intervals and the headline."""
