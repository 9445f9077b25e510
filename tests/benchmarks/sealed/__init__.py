"""(ZZᵀ)Z among three parties, who each bring a third of the rows: peersum, MPyC and SPU."""
