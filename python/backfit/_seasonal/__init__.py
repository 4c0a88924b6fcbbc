"""The seasonal-trend decomposition of a series."""
