"""A question, from the analyst who asks it to the members who answer."""
