"""Events with several failure modes: a method is run once for each, and the samples are pooled."""
