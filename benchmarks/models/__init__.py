"""Engineering models that are not public, in the form of `fartail.problems.engineering`."""
