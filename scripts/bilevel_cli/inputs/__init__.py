"""Turns the arguments of a command into a model, a study or the options of a solve."""
