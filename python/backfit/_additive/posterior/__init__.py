"""Variances, traces and bands of a solution."""
