"""Arrays, frames and formulas in; checked columns out."""
