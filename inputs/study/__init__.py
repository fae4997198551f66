"""The study file: its keys, the rules between them, and its expression language."""
