"""The schemes under --verify, and how blame is proved."""
