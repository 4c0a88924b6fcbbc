"""HATLINK: least squares mixed with a smoother."""
