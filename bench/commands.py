"""Running other programs, always with a time limit: a hung mount must not hang the benchmark."""

import shlex
import subprocess
from pathlib import Path

BUILD = Path(__file__).resolve().parent.parent / "build"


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
