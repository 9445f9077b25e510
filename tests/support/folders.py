"""Changing a folder's files, as its operator would with an editor."""

import tomllib

import tomli_w


def amend(file, section=None, **entries):
    table = tomllib.loads(file.read_text())
    (table.setdefault(section, {}) if section else table).update(entries)
    file.write_text(tomli_w.dumps(table))


def allow(network, peer="*", **policy):
    """At one peer under that folder, or at all."""
    for file in network.glob(f"peer-{peer}/peer.toml"):
        amend(file, "policy", **policy)


def agree(network, **settings):
    """The organiser changes its job, and every operator agrees."""
    amend(network / "bootstrap/job.toml", **settings)
    for file in network.glob("peer-*/peer.toml"):
        amend(file, "settings", **settings)
