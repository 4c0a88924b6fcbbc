"""Fitted models as users see them."""
