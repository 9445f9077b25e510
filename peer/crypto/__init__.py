"""Fixed point, the field, secret sharing and key streams. No I/O."""
