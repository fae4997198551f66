"""Making an archived run's numbers again: some domains for a rerun, or all of them for an audit."""
