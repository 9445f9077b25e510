"""Many signed integers in one plaintext. Packed numbers add and scale slot by slot."""

from collections.abc import Sequence


def slots(modulus: int, width: int) -> int:
    return (modulus.bit_length() - 1) // width


def pack(values: Sequence[int], width: int) -> int:
    return sum(value << (width * slot) for slot, value in enumerate(values))


def unpack(plaintext: int, modulus: int, width: int, count: int) -> list[int]:
    """Recover `count` values in [−2^(width−1), 2^(width−1)), or raise ValueError."""
    half = 1 << (width - 1)
    shifted = (plaintext + pack([half] * count, width)) % modulus
    if shifted >> (width * count):
        raise ValueError("the plaintext spills over its slots")
    return [(shifted >> (width * slot)) % (2 * half) - half for slot in range(count)]
