"""Branch and cut for a linear problem with one integer follower, whose response depends on integers alone."""
