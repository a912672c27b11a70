"""Primal heuristics. They propose points, which the certificate checks, and prove nothing."""
