"""Writes R's own answers: `python -m tests.stats.models.ask_r RSCRIPT`."""

import json
import subprocess
import sys
from pathlib import Path

from tests.conftest import DATA
from tests.stats.models.cases import CASES, PAPERS

ANSWERS = Path(__file__).with_name("r_answers.jsonl")


def answers():
    return {found["name"]: found for found in map(json.loads, ANSWERS.read_text().splitlines())}


def main(rscript):
    lines = [Path(__file__).with_suffix(".R").read_text()]
    asked = [(name, case.data, case.r) for name, case in CASES.items()]
    for name, data, r in asked + [(", ".join(key), key[0], r) for key, r in PAPERS.items()]:
        lines += [
            f"d <- read.csv('{DATA}/studies/{data}.csv.gz', stringsAsFactors = TRUE)",
            f"found <- c(name = '{name}', {r})",
            "writeLines(jsonlite::toJSON(found, auto_unbox = TRUE, digits = I(12), na = 'null'))",
        ]
    script = "\n".join(lines).encode()
    ANSWERS.write_bytes(subprocess.check_output([rscript, "-"], input=script))


if __name__ == "__main__":
    main(sys.argv[1])
