"""A job's report as one HTML page."""
