"""The key dealer: the trusted set-up for threshold Paillier."""
