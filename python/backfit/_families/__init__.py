"""Families of responses, their links, and what every fit under a family shares."""
