"""How people lay out tables and spell what is in them."""
