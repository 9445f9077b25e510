"""The statistics on sites' pooled rows: one file or package for each analysis."""
