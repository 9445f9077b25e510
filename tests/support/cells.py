"""A table's cells, as a sheet hands them on."""

from peer.readers.files import open_sheet
from peer.readers.options import Reading
from peer.readers.sheets import Body


def columns(source, *names, **how):
    """Those columns, or else all, as Arrow's arrays by name."""
    sheet = open_sheet(source, Reading(**how))
    header = sheet.sample[0].fields
    places = [*map(header.index, names or header)]
    _, found = sheet.cells(Body.like(sheet.sample[0], header=True), places)
    return dict(zip(names or header, found, strict=True))


def described(column):
    """Its type, or a category's levels, and its values."""
    if str(column.type).startswith("dictionary<values=string"):
        return column.chunk(0).dictionary.to_pylist(), column.to_pylist()
    return str(column.type), column.to_pylist()


def cells(source, *names, **how):
    return {name: described(column) for name, column in columns(source, *names, **how).items()}
