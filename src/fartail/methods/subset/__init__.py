"""Subset simulation (Au & Beck 2001), with the ensemble moves of Shields's slides."""
