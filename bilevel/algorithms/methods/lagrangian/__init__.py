"""Lagrangian decomposition of a linear MPEC into hours, days, scenarios or followers."""
