"""A user's job as a question to a network of tables."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from peer.jobs.custom.data_file import Data
from peer.jobs.custom.part import CustomPart, load_program
from peer.jobs.part import Part
from peer.jobs.queries import PartQuery, TableSite, check_distinct
from peer.net.dictionary import Heading


class CustomQuery(PartQuery):
    pooled = False

    columns: tuple[Heading, ...] = Field(
        min_length=1, title="A,B", description="The columns to use."
    )

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        check_distinct(self.columns, "--columns")
        return self

    def used(self) -> Sequence[str]:
        return self.columns

    def part(self, site: TableSite) -> Part:
        assert site.code is not None
        program = load_program(site.code.file, site.code.function)
        values = site.numbers(self.columns, drop_missing=self.drop_missing)
        others = [peer for peer in site.members if peer != site.peer]
        data = Data(np.ascontiguousarray(values), self.columns)
        return CustomPart(site.peer, others, program, data, site.strict)
