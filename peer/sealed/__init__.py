"""Sealed computation: arrays that stay secret-shared at a committee until a result is opened."""
