"""What the benchmarks share. Programs always run with a time limit, since a mount may hang."""

import argparse
import os
import shlex
import shutil
import signal
import subprocess
import sys
from collections.abc import Callable, Collection
from pathlib import Path

BUILD = Path(__file__).resolve().parent.parent / "build"
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


class BenchError(Exception):
    """Something went wrong that makes the figures worthless."""


def run(*command: str | Path, stdin: str = "", timeout: float = 120) -> str:
    """Returns what the command printed, or raises BenchError."""
    words = [str(word) for word in command]
    process = subprocess.Popen(
        words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )
    try:
        output, _ = process.communicate(stdin, timeout)
    except subprocess.TimeoutExpired:
        raise BenchError(f"{shlex.join(words)} took more than {timeout} seconds") from None
    finally:
        # Not waited for: if it is stuck in a mount, it ends only when the daemon does.
        process.kill()
    if process.returncode != 0:
        raise BenchError(f"{shlex.join(words)} failed: {output.strip()}")
    return output


def names_from(known: Collection[str]) -> Callable[[str], list[str]]:
    def parse(text: str) -> list[str]:
        names = list(dict.fromkeys(text.split(",")))
        for name in names:
            if name not in known:
                raise argparse.ArgumentTypeError(f"{name!r} is not one of {', '.join(known)}")
        return names

    return parse


def count(text: str) -> int:
    if not 1 <= int(text) <= 1000:
        raise argparse.ArgumentTypeError("must be from 1 to 1000")
    return int(text)


def add_common_options(parser: argparse.ArgumentParser, rounds: int) -> None:
    add = parser.add_argument
    add("--rounds", type=count, default=rounds, help=f"to take the median of (default: {rounds})")
    add("--dir", type=Path, default=Path("/var/tmp"), help="where images go (default: /var/tmp)")
    add("--shrink", type=count, default=1, help="divide each load by this, for a trial run")


def require(*programs: str | Path) -> None:
    for program in programs:
        if not shutil.which(program):
            raise BenchError(f"{program} is missing; `make bench` builds and installs all it needs")


def note(text: str) -> None:
    """Says how far a run has come."""
    print(text, file=sys.stderr)


def conditions(options: argparse.Namespace) -> str:
    """What to know before reading the figures."""
    text = f"Medians of {options.rounds}, on {os.cpu_count()} cores, Linux {os.uname().release}."
    if options.shrink > 1:
        text += f" A trial run: the loads are 1/{options.shrink} of their proper size."
    return text


def print_table(rows: list[list[str]]) -> None:
    widths = [max(len(cell) for cell in column) for column in zip(*rows)]
    for label, *cells in rows:
        print(label.ljust(widths[0]), *map(str.rjust, cells, widths[1:]), sep="  ")


def run_benchmark(main: Callable[[], None]) -> None:
    """Turns signals into exceptions, so that all is cleaned up, and failures into one line."""
    os.environ["PATH"] += ":/usr/sbin:/sbin"
    for number in STOP_SIGNALS:
        signal.signal(number, lambda received, _frame: sys.exit(128 + received))
    try:
        main()
    except (BenchError, OSError, subprocess.TimeoutExpired) as error:
        sys.exit(f"bench: {error}")
