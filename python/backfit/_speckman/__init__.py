"""Speckman's estimator of a partially linear model."""
