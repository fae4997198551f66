"""Drafts a study file from two data files."""
