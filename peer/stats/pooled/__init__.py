"""Figures of the pooled rows that several analyses need."""
