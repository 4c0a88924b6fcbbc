"""Models that choose their own form."""
