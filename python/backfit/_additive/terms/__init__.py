"""The kinds of penalized term, one a file, and the functions that make terms."""
