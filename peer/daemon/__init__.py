"""Join, link up, apply the operator's policy and run jobs."""
