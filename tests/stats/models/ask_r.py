"""Writes R's own answers: `python -m tests.stats.models.ask_r RSCRIPT`."""

import subprocess
import sys
from pathlib import Path

from tests.conftest import DATA
from tests.stats.models.cases import CASES

ANSWERS = Path(__file__).with_name("r_answers.jsonl")


def main(rscript):
    lines = [Path(__file__).with_suffix(".R").read_text()]
    for name, case in CASES.items():
        lines += [
            f"d <- read.csv('{DATA}/studies/{case.data}.csv.gz', stringsAsFactors = TRUE)",
            f"found <- c(name = '{name}', {case.r})",
            "writeLines(jsonlite::toJSON(found, auto_unbox = TRUE, digits = I(12), na = 'null'))",
        ]
    script = "\n".join(lines).encode()
    ANSWERS.write_bytes(subprocess.check_output([rscript, "-"], input=script))


if __name__ == "__main__":
    main(sys.argv[1])
