"""What every validated message and file has in common."""

import pytest
from pydantic import ValidationError

from peer.net.model import Model


class Inner(Model):
    items: list[int]


class Outer(Model):
    items: list[int] | None = None
    row: tuple[int, ...] = ()
    table: dict[int, int] | None = None
    inner: Inner | None = None


@pytest.mark.parametrize(
    "fields",
    [
        {"items": ["x"] * 100},
        {"row": ["x"] * 100},
        {"table": dict.fromkeys(range(100), "x")},
        {"inner": {"items": ["x"] * 100}},
    ],
    ids=lambda fields: next(iter(fields)),
)
def test_many_bad_items_cost_one_error(fields):
    with pytest.raises(ValidationError) as caught:
        Outer(**fields)
    assert caught.value.error_count() == 1
