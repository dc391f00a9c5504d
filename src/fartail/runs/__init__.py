"""The one way to the true model: budget and progress."""
