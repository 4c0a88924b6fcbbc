"""Additive models for survival times, matched sets and ordered classes."""
