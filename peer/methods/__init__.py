"""Iterations, written over the neighbour sum and the global sum."""
