"""How a user declares followers and their prices, and how such a model is read."""
