"""Where the rows of a model are: in memory, or in chunks."""
