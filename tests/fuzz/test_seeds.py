"""The targets still run, without atheris."""

import random

import pytest

from tests.fuzz import TARGETS, load, mutate, run


@pytest.mark.parametrize("name", TARGETS)
def test_a_target_finds_nothing_in_its_seeds(name):
    target = load(name)
    assert target.seeds()
    assert all(isinstance(word, str) for word in getattr(target, "WORDS", ()))
    for k, seed in enumerate(target.seeds()):
        run(target, seed)
        assert isinstance(mutate(target, seed, random.Random(k), bytes), bytes)
