"""Jobs of a user's own."""
