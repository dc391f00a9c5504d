"""Active learning: sample a surrogate, and spend true runs where the answer is in doubt."""
