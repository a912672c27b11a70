"""Benders decomposition, for a leader whose objective is its own cost plus its followers' objectives."""
