"""Checks a solution without the reformulation that produced it."""
