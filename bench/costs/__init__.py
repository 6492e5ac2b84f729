"""The cases of bench/services. To add one, put a file here that has `measure(options) -> Rows`."""

import argparse
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from commands import count, names_from, print_table, run
from peers import Cowfs

# It has `dir` for images, `rounds`, `shrink` to divide loads by, and `source`.
Options = argparse.Namespace
Rows = Iterator[list[str]]
MIB = 1 << 20


def row(work: str, case: float, counterpart: float, unit: str, goal: str) -> list[str]:
    """`work` names the case and then its counterpart, and `goal` is for the ratio of the two."""
    figures = [f"{figure:,.{2 if figure < 10 else 1}f} {unit}" for figure in (case, counterpart)]
    return [work, *figures, f"{case / counterpart:.4g}x", goal]


def cowfs_with(*format_options: str | Path) -> type[Cowfs]:
    class Formatted(Cowfs):
        def format(self) -> None:
            run(self.binary, "format", *format_options, self.image)

    return Formatted


def measure_cases(
    parser: argparse.ArgumentParser, cases: Mapping[str, Callable[[Options], Rows]], rounds: int
) -> None:
    """The whole of a driver: it adds the common options, measures, and prints the table."""
    add = parser.add_argument
    add("--cases", type=names_from(cases), default=list(cases), help=f"some of {','.join(cases)}")
    add("--rounds", type=count, default=rounds, help=f"of each trial (default: {rounds})")
    add("--dir", type=Path, default=Path("/var/tmp"), help="where images go (default: /var/tmp)")
    add("--shrink", type=count, default=1, help="divide each load by this, for a trial run")
    options = parser.parse_args()

    rows = [["work: case, counterpart", "case", "counterpart", "ratio", "goal"]]
    for name in options.cases:
        for result in cases[name](options):
            print(*result, sep="  ", file=sys.stderr)
            rows.append(result)
    print(f"\nMedians of {options.rounds}, on {os.cpu_count()} cores, Linux {os.uname().release}.")
    if options.shrink > 1:
        print(f"A trial run: the loads are 1/{options.shrink} of their proper size.")
    print()
    print_table(rows)
