"""Layer 6: models, and the tables compiled from them."""
