"""Generalised linear models, with any random intercept."""
