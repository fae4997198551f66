"""From each file's own columns to the study's variables and outcomes, with the rules that they must meet."""
