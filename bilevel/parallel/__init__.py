"""Runs jobs on any executor and saves their answers. It knows nothing of models."""
