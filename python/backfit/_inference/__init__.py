"""Criteria, bands and tests, written once against the operator interface."""
