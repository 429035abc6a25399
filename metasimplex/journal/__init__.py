"""Keeps the evaluations of a run on disk, and resumes the run from them."""
