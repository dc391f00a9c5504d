"""Koutsourelakis's (2008) regression: a sum of Gaussian kernels of unknown number."""
