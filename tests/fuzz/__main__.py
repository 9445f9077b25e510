"""Fuzz the parsers, one after another, with atheris (`pip install atheris`).

Each target keeps its corpus and findings in .fuzz/NAME, and goes on from there the next time.
"""

import argparse
import hashlib
import importlib.util
import multiprocessing
import os
import random
import sys
import tempfile
import traceback
from pathlib import Path

from tests.fuzz import TARGETS, load, mutate, run

FOLDER = Path(__file__).parents[2] / ".fuzz"
# An input that takes more than these is a finding.
MOST_SECONDS, MOST_MEGABYTES = 10, 1024
LONGEST_INPUT = 8192
_IN_MEMORY = Path("/dev/shm")  # a disk would take most of the time of a target that reads files


def findings(name):
    return sorted((FOLDER / name).glob("*-*"))


def fuzz(name, seconds, scratch):
    """libFuzzer ends the process, and cleans nothing up."""
    import atheris

    tempfile.tempdir = scratch
    with atheris.instrument_imports(include=["peer"]):
        target = load(name)
    (corpus := FOLDER / name / "corpus").mkdir(parents=True, exist_ok=True)
    for seed in target.seeds():
        (corpus / hashlib.sha1(seed).hexdigest()).write_bytes(seed)
    for earlier in findings(name):  # it is found again at once, unless it was fixed
        earlier.replace(corpus / hashlib.sha1(earlier.read_bytes()).hexdigest())
    flags = [
        f"-max_total_time={seconds}",
        f"-timeout={MOST_SECONDS}",
        f"-rss_limit_mb={MOST_MEGABYTES}",
        f"-max_len={LONGEST_INPUT}",
        f"-artifact_prefix={corpus.parent}/",
        "-print_final_stats=1",
    ]
    if words := getattr(target, "WORDS", None):
        escaped = ("".join(f"\\x{byte:02x}" for byte in word.encode()) for word in words)
        (file := Path(scratch, "words")).write_text("".join(f'"{word}"\n' for word in escaped))
        flags.append(f"-dict={file}")

    def mutated(data, most, seed):
        def mutate_bytes(some):
            return atheris.Mutate(some[:most], most)

        return mutate(target, data, random.Random(seed), mutate_bytes)[:most]

    def check(data):
        """Go on after a finding, and keep the shortest input for each place that raises."""
        try:
            run(target, data)
        except Exception as error:
            calls = traceback.extract_tb(error.__traceback__)
            last = [call for call in calls if call.filename.startswith(f"{FOLDER.parent}/")][-1]
            place = f"{type(error).__name__}-{Path(last.filename).stem}-{last.lineno}"
            if not (kept := corpus.with_name(place)).exists():
                traceback.print_exc(limit=-10)
            if not kept.exists() or len(data) < kept.stat().st_size:
                kept.write_bytes(data)

    atheris.Setup([name, *flags, str(corpus)], check, custom_mutator=mutated)
    atheris.Fuzz()


def main():
    parser = argparse.ArgumentParser("python -m tests.fuzz", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(TARGETS))
    parser.add_argument("--seconds", type=int, default=600, help="for each target")
    parser.add_argument("--replay", type=Path, metavar="FILE", help="run one finding again")
    options = parser.parse_args()
    if not {*options.names} <= {*TARGETS}:
        parser.error(f"the targets are {', '.join(TARGETS)}")
    if options.seconds < 1:  # libFuzzer would never stop
        parser.error("--seconds must be at least 1")
    if options.replay:
        if len(options.names) != 1:
            parser.error("--replay needs one target's name")
        return run(load(options.names[0]), options.replay.read_bytes())
    if not importlib.util.find_spec("atheris"):
        parser.error("fuzzing needs atheris: pip install atheris")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    faults = []
    for name in options.names or TARGETS:
        with tempfile.TemporaryDirectory(
            dir=_IN_MEMORY if _IN_MEMORY.is_dir() else None
        ) as scratch:
            arguments = name, options.seconds, scratch
            process = multiprocessing.get_context("fork").Process(target=fuzz, args=arguments)
            process.start()
            process.join()
        faults += [f"{name} stopped early"] * bool(process.exitcode)
        faults += [f"found: python -m tests.fuzz {name} --replay {path}" for path in findings(name)]
    return "\n".join(faults) or None


if __name__ == "__main__":
    sys.exit(main())
