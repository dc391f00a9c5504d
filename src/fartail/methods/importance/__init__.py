"""Adaptive importance sampling with a Gaussian mixture."""
