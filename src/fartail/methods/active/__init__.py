"""Active learning: kriging of the outputs, refined by the true runs that decide the answer."""
