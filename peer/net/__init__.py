"""Frames, typed messages, identities and links."""
