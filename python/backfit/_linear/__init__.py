"""Linear models: plain, penalized, weighted and robust, and the choice of their terms."""
