"""Local likelihood: a generalized linear model fitted around each point."""
