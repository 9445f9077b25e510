"""The field arithmetic under the schemes' steps, and the choice of a quick path."""
