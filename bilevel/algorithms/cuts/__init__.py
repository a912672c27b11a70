"""Valid inequalities and disjunctions that cut off points at which a follower is not optimal."""
