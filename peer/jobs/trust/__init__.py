"""EigenTrust."""
