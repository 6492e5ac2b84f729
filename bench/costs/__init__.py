"""The cases of bench/services. To add one, put a file here that has `measure(options) -> Rows`."""

import argparse
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from commands import add_common_options, conditions, names_from, note, print_table
from peers import Cowfs

# It has `dir` for images, `rounds`, `shrink` to divide loads by, and `source`.
Options = argparse.Namespace
Rows = Iterator[list[str]]
MIB = 1 << 20


def row(work: str, case: float, counterpart: float, unit: str, goal: str) -> list[str]:
    """`work` names the case and then its counterpart, and `goal` is for the ratio of the two."""
    figures = [f"{figure:,.{2 if figure < 10 else 1}f} {unit}" for figure in (case, counterpart)]
    return [work, *figures, f"{case / counterpart:.4g}x", goal]


def cowfs_with(*options: str | Path) -> type[Cowfs]:
    class Formatted(Cowfs):
        format_options = options

    return Formatted


def measure_cases(
    parser: argparse.ArgumentParser, cases: Mapping[str, Callable[[Options], Rows]], rounds: int
) -> None:
    """The whole of a driver: it adds the common options, measures, and prints the table."""
    add = parser.add_argument
    add("--cases", type=names_from(cases), default=list(cases), help=f"some of {','.join(cases)}")
    add_common_options(parser, rounds)
    options = parser.parse_args()

    rows = [["work: case, counterpart", "case", "counterpart", "ratio", "goal"]]
    for name in options.cases:
        for result in cases[name](options):
            note("  ".join(result))
            rows.append(result)
    print(f"\n{conditions(options)}\n")
    print_table(rows)
