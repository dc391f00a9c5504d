"""Samplers and estimators that know nothing of models."""
