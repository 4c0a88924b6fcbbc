"""Finding, fitting and drawing what an additive model leaves out."""
