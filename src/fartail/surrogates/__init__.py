"""Regression models that know nothing of methods."""
