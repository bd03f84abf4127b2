"""Seals."""

from collections.abc import Sequence
from typing import Literal

from . import _native
from ._arguments import Data, Duration, Instant, Options, Path, all_data, data, options
from ._errors import UsageError
from ._key import Key, find_key
from ._reports import Repair, Verdict


def scope(
    query: int | None, additive: bool, start: Instant | None, end: Instant | None, last: Duration | None
) -> Options:
    if query is not None and query < 0:
        raise UsageError("queries are counted from 0")
    number = None if query is None else query + 1
    return options({"query": number, "additive": additive, "from": start, "to": end, "last": last})


class Seal:
    """The secret synopsis of some rows. It never changes, so threads may share it."""

    def __init__(self, native: _native.Seal, key: _native.Key) -> None:
        self._native, self._key = native, key

    @classmethod
    def load(cls, path: Path, key: Key | Path | None = None) -> "Seal":
        """Reads a file from `save` or from the command line."""
        secret = find_key(key)
        return cls(_native.Seal.load(path, secret), secret)

    @classmethod
    def from_bytes(cls, contents: bytes, key: Key | Path | None = None) -> "Seal":
        """The same for a file's contents."""
        secret = find_key(key)
        return cls(_native.Seal.from_bytes(bytes(contents), secret), secret)

    def save(self, path: Path) -> None:
        """Writes the file whole, or leaves it as it was."""
        self._native.save(path)

    def to_bytes(self) -> bytes:
        """Encrypted and authenticated, so it may pass through the system that it checks."""
        return self._native.to_bytes()

    def merge(self, *others: "Seal") -> "Seal":
        """A new seal of all these rows together. The same part given twice is refused."""
        return Seal(self._native.merge([other._native for other in others], False), self._key)

    def verify(
        self,
        result: Data,
        *,
        query: int | None = None,
        additive: bool = False,
        start: Instant | None = None,
        end: Instant | None = None,
        last: Duration | None = None,
        threads: int | None = None,
    ) -> Verdict:
        """Judges a GROUP BY result.

        `query` counts from 0; by default the result's columns tell. `additive` accepts a group that is split
        over several rows. `start`, `end` and `last` choose periods of a seal that was made with `every`.
        """
        settings = scope(query, additive, start, end, last) + options({"threads": threads})
        return self._native.verify(data(result, "the result"), settings)

    def repair(
        self,
        result: Data,
        output: Path | None = None,
        *,
        query: int | None = None,
        additive: bool = False,
        start: Instant | None = None,
        end: Instant | None = None,
        last: Duration | None = None,
    ) -> Repair:
        """Mends a result, into `output` or else into the repair's `table`. The seal needs `repair=N`."""
        settings = scope(query, additive, start, end, last)
        return Repair(*self._native.repair(data(result, "the result"), output, settings))

    @property
    def rows(self) -> int:
        """The rows that were read, before any WHERE."""
        return self._native.info()[0]

    @property
    def queries(self) -> list[str]:
        """What to ask the server: the queries, with averages and deviations taken apart into sums."""
        return self._native.info()[1]

    @property
    def warnings(self) -> list[str]:
        """What was missing from the input."""
        return self._native.info()[2]

    def __eq__(self, other: object) -> bool:
        """Whether the two would judge every result alike."""
        return isinstance(other, Seal) and self._native == other._native

    def __repr__(self) -> str:
        return f"<flowseal.Seal of {self.rows:,} rows for {self.queries}>"


def seal(
    query: str | Sequence[str],
    data: Data | Sequence[Data],
    *,
    key: Key | Path | None = None,
    scheme: Literal["fraction", "pirs1", "pirs2"] | None = None,
    repetitions: int | None = None,
    repair: int | None = None,
    tolerate: int | None = None,
    tolerate_about: int | None = None,
    estimate_errors: bool = False,
    delta: float | None = None,
    every: Duration | None = None,
    keep: int | None = None,
    time: str | None = None,
    threads: int | None = None,
    max_memory: int | None = None,
) -> Seal:
    """Reads the rows once, with the GIL released. The options are those of `flowseal seal`."""
    settings = {
        "query": query,
        "scheme": scheme,
        "repetitions": repetitions,
        "repair": repair,
        "tolerate": tolerate,
        "tolerate_about": tolerate_about,
        "estimate_errors": estimate_errors,
        "delta": delta,
        "every": every,
        "keep": keep,
        "time": time,
        "threads": threads,
        "max_memory": max_memory,
    }
    secret = find_key(key, may_create=True)
    return Seal(_native.Seal.make(secret, all_data(data), options(settings)), secret)
