"""The cases of bench/services. To add one, put a file here that has `measure(options) -> Rows`."""

import argparse
from collections.abc import Iterator
from pathlib import Path

from commands import run
from peers import Cowfs

# It has `dir` for images, `rounds`, `shrink` to divide loads by, and `source`.
Options = argparse.Namespace
Rows = Iterator[list[str]]
MIB = 1 << 20


def row(work: str, case: float, counterpart: float, unit: str, goal: str) -> list[str]:
    """`work` names the case and then its counterpart, and `goal` is for the ratio of the two."""
    figures = [f"{figure:,.1f} {unit}" for figure in (case, counterpart)]
    return [work, *figures, f"{case / counterpart:.4g}x", goal]


def cowfs_with(*format_options: str | Path) -> type[Cowfs]:
    class Formatted(Cowfs):
        def format(self) -> None:
            run(self.binary, "format", *format_options, self.image)

    return Formatted
