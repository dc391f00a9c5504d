"""Reads numbers from what a solver wrote: nothing that is not understood passes in silence."""
