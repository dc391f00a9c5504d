"""Gaussian-process regression (kriging) of a model's outputs."""
