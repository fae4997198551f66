"""The selection, outcome and Kim-Haziza models, and the store that makes each fit once."""
