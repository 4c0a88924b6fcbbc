"""Scatterplot smoothers."""
