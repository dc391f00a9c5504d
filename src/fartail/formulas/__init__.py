"""The one language of models, events, derived inputs and placeholders. It is never executed."""
