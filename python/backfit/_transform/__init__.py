"""Transformations of the response: ACE, AVAS and Box-Cox."""
