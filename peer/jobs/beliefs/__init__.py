"""Belief propagation, in its linear form."""
