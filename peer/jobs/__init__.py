"""One package for each job, and what they share. `table` finds them."""
