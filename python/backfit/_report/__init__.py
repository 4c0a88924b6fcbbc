"""Tables, summaries and plots, made from the plain values that a fit hands over."""
