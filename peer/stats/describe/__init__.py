"""Summaries of the pooled rows, exact or with differential privacy."""
