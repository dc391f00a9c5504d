"""A global Gaussian process whose form is chosen from the data."""
