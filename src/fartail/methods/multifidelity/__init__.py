"""A fine model's law from cheap models and a few fine runs (Koutsourelakis 2008)."""
