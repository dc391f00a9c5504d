"""Estimates, results, plots and reports."""
