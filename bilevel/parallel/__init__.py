"""Runs jobs on threads, processes or a cluster, saves their results, and handles Ctrl-C. It knows nothing of models."""
