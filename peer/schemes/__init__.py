"""Ways to take a neighbour sum."""
