"""One grammar for filters, derived columns and formulas. It means what R does, or refuses."""
