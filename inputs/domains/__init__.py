"""The groups of people that get an estimate: groupings and waves."""
