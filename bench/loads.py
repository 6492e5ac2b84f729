"""The loads. To add one, write it in cmd/bench/loads.c or subclass Load, and list it in LOADS."""

import time
from dataclasses import dataclass
from pathlib import Path

from commands import BUILD, BenchError, run
from peers import Peer

LOAD_SECONDS = 1800


@dataclass(frozen=True)
class Load:
    name: str
    unit: str
    needs: str = ""  # the load that makes its files
    cold: bool = False
    ends_with_sync: bool = False  # of the whole filesystem, on the clock
    program: str | Path = BUILD / "release/bench-load"

    def work(self, peer: Peer, shrink: int) -> tuple[int, float]:
        """Returns how much was done, and in how many seconds."""
        options = [f"-s{shrink}"] + ([] if peer.keeps_data else ["-n"])
        output = run(self.program, *options, self.name, peer.mount_point, timeout=LOAD_SECONDS)
        amount, seconds = output.split()
        return int(amount), float(seconds)

    def measure(self, peer: Peer, shrink: int) -> float:
        """Returns the rate, in `unit`."""
        if self.cold:
            peer.make_cold()
        amount, seconds = self.work(peer, shrink)
        if self.ends_with_sync:
            start = time.monotonic()
            peer.sync()
            seconds += time.monotonic() - start
        return amount / seconds


class Postmark(Load):
    """Timed from outside, creation and deletion included: its own clock counts whole seconds."""

    def work(self, peer: Peer, shrink: int) -> tuple[int, float]:
        files, transactions = 10_000 // shrink, 50_000 // shrink
        script = f"set number {files}\nset transactions {transactions}\nrun\nquit\n"
        start = time.monotonic()
        output = run(
            "env", "--chdir", peer.mount_point, self.program, stdin=script, timeout=LOAD_SECONDS
        )
        seconds = time.monotonic() - start
        # It carries on after a failure, and exits with 0.
        if "Error" in output or "Deleting files...Done" not in output:
            raise BenchError(f"postmark failed: {output[:500]}")
        return transactions, seconds


LOADS = {
    load.name: load
    for load in [
        Load("seq-write", "MiB/s"),
        Load("seq-read", "MiB/s", needs="seq-write", cold=True),
        Load("rand-read", "reads/s", needs="seq-write", cold=True),
        Load("rand-write", "writes/s", needs="seq-write", cold=True),
        Load("fsync", "appends/s"),
        Load("create", "files/s", ends_with_sync=True),
        Load("walk", "files/s", needs="create", cold=True),
        Load("unlink", "files/s", needs="create", ends_with_sync=True),
        Postmark("postmark", "transactions/s", ends_with_sync=True, program="postmark"),
    ]
}
