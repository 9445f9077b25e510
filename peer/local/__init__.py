"""Split a problem and run it on this machine."""
