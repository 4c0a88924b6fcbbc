"""Adaptive regression splines: MARS and TURBO."""
