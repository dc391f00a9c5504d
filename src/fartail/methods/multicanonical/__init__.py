"""Multicanonical Monte Carlo (Wu & Li 2016)."""
