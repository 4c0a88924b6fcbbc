"""The function `gam`, and additive fits as users see them."""
