"""Slow, obvious dense versions of the estimators, and the reference cases."""
