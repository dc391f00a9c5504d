"""Design questions, on one surrogate over the random inputs and the design variables."""
