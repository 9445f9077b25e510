"""The paper's experiments: every share of a large network, with no sockets."""
