"""Choosing the terms of an additive model: stepwise, or by BRUTO."""
