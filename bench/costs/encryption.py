"""Encrypted sequential I/O, against the lower of the plain speed and libsodium's on all cores."""

import ctypes
import ctypes.util
import os
import statistics
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from commands import BenchError, run
from loads import LOADS
from measuring import seconds_for
from peers import Cowfs, started

from costs import MIB, Options, Rows, row

SEQUENTIAL = ("seq-write", "seq-read")


class EncryptedCowfs(Cowfs):
    def __init__(self, scratch: Path) -> None:
        super().__init__(scratch)
        self.passphrase = scratch / "passphrase"
        self.passphrase.write_text("benchmark")
        self.unlock: tuple[str | Path, ...] = ("--passphrase-file", self.passphrase)

    def format(self) -> None:
        run(self.binary, "format", "--encrypt", *self.unlock, self.image)

    def daemon_command(self) -> list[str | Path]:
        return [*super().daemon_command(), *self.unlock]

    def finish(self) -> None:
        self.unmount()
        run(self.binary, "fsck", "-n", *self.unlock, self.image)

    def clean_up(self) -> None:
        self.passphrase.unlink()
        super().clean_up()


def cipher_rate(mebibytes: int) -> float:
    """Of XChaCha20-Poly1305 in MiB/s, at its best: large messages that stay in the cache."""
    sodium = ctypes.CDLL(ctypes.util.find_library("sodium"))
    if sodium.sodium_init() < 0:
        raise BenchError("libsodium does not start")
    length, cores = ctypes.c_ulonglong, len(os.sched_getaffinity(0))

    def encrypt(_core: int) -> None:
        message, tag = ctypes.create_string_buffer(MIB), ctypes.create_string_buffer(16)
        for _ in range(mebibytes):
            if sodium.crypto_aead_xchacha20poly1305_ietf_encrypt_detached(
                message, tag, None, message, length(MIB), None, length(0), None, bytes(24), bytes(32)
            ):
                raise BenchError("libsodium does not encrypt")

    with ThreadPoolExecutor(cores) as threads:
        return cores * mebibytes / seconds_for(lambda: list(threads.map(encrypt, range(cores))))


def measure(options: Options) -> Rows:
    kinds = [EncryptedCowfs, Cowfs]
    rates: dict[tuple[type[Cowfs], str], list[float]] = {}
    cipher_rates = []
    for _ in range(options.rounds):
        cipher_rates.append(cipher_rate(max(512 // options.shrink, 1)))
        kinds.reverse()
        for kind in kinds:
            with started(kind, options.dir) as peer:
                for load in SEQUENTIAL:
                    rate = LOADS[load].measure(peer, options.shrink)
                    rates.setdefault((kind, load), []).append(rate)
    cipher = statistics.median(cipher_rates)
    for load in SEQUENTIAL:
        encrypted, plain = (statistics.median(rates[kind, load]) for kind in (EncryptedCowfs, Cowfs))
        lower = "plain" if plain < cipher else "libsodium"
        yield row(f"{load}: encrypted, {lower}", encrypted, min(plain, cipher), "MiB/s", ">= 0.7x")
