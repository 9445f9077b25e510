"""Least squares and linear regression."""
