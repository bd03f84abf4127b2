"""Sketches."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

from . import _native
from ._arguments import Data, Duration, Kernel, Path, Reading, key_text, keywords, parts, several, text
from ._key import Key, find_key
from ._reports import Answer

if TYPE_CHECKING:
    from typing_extensions import Unpack


class Sketch:
    """A small summary that answers questions about keys, each with bounds. It never changes."""

    def __init__(self, native: _native.Sketch, last: str | None = None) -> None:
        self._native, self._last = native, last

    @classmethod
    def load(cls, path: Path, key: Key | Path | None = None) -> "Sketch":
        """Reads a file from `save` or from the command line."""
        return cls(_native.Sketch.load(path, find_key(key)))

    @classmethod
    def from_bytes(cls, contents: bytes, key: Key | Path | None = None) -> "Sketch":
        """The same for a file's contents."""
        return cls(_native.Sketch.from_bytes(bytes(contents), find_key(key)))

    def save(self, path: Path, *, force: bool = False) -> None:
        """Writes the file whole, or leaves it as it was. Only `force` replaces a file from a live source."""
        self._native.save(path, force)

    def to_bytes(self) -> bytes:
        """Encrypted and authenticated."""
        return self._native.to_bytes()

    def merge(self, *others: "Sketch") -> "Sketch":
        """A new sketch of all these rows together. Each call adds to a window's error, so give all at once."""
        return Sketch(self._native.merge([other._native for other in others], False))

    def last(self, length: Duration | int) -> "Sketch":
        """The same sketch, asked only about so much of its window."""
        return Sketch(self._native, text(length))

    @property
    def rows(self) -> int:
        """The rows that went in."""
        return self._native.rows()

    @property
    def notes(self) -> list[str]:
        """Remarks from the run or the merge that made it. They are not stored."""
        return self._native.notes()

    def _ask(
        self, question: str, *numbers: float, values: Sequence[object] = (), other: "Sketch | None" = None
    ) -> Answer:
        if other is not None and other._last not in (None, self._last):
            warnings.warn("the first sketch's `last` holds for both, and the other's is not used", stacklevel=3)
        texts = [key_text(value) for value in values]
        return self._native.ask(question, texts, numbers, None if other is None else other._native, self._last)

    def count(self, *key: object) -> Answer:
        """The total of one key, with a value for each key column."""
        return self._ask("count", values=key)

    def top(self, count: int = 10) -> Answer:
        """The heaviest keys."""
        return self._ask("top", count)

    def heavy(self, share: float) -> Answer:
        """Every key that may have this share of the total."""
        return self._ask("heavy", share)

    def range(self, least: object, greatest: object) -> Answer:
        """The total of the keys between two values, both included. Needs "ranges"."""
        return self._ask("range", values=[least, greatest])

    def quantiles(self, *shares: float, of_key: bool = False) -> Answer:
        """Of the value, which needs "quantiles"; or of the weighted key, which needs "ranges"."""
        return self._ask("key_quantiles" if of_key else "quantiles", *shares)

    def prefixes(self, share: float) -> Answer:
        """Networks with this share of the total, beyond the heavy ones inside them. Needs "prefixes"."""
        return self._ask("prefixes", share)

    def join(self, other: "Sketch | None" = None) -> Answer:
        """The size of the join with another stream, or with itself."""
        return self._ask("join", other=other)

    def changes(self, later: "Sketch", count: int = 10) -> Answer:
        """The keys that differ most in a later sketch. Needs "changes"."""
        return self._ask("changes", count, other=later)

    def distinct(self) -> Answer:
        """How many different keys there are. Needs "distinct"."""
        return self._ask("distinct")

    def rarity(self, times: int = 1) -> Answer:
        """The share of keys that have exactly so many rows. Needs "rarity"."""
        return self._ask("rarity", times)

    def similarity(self, other: "Sketch") -> Answer:
        """The share of keys that two streams have in common. Needs "similarity"."""
        return self._ask("similarity", other=other)

    def frequent(self, share: float) -> Answer:
        """Every key that may have this share, with no chance of a miss. Needs "frequent"."""
        return self._ask("frequent", share)

    def sum(self, where: str) -> Answer:
        """The total weight of the rows that meet a SQL condition. Needs "sample"."""
        return self._ask("sum", values=[where])

    def norm(self, norm: Literal["L1", "L2", "F2"], other: "Sketch | None" = None) -> Answer:
        """The size of the counts, or of their difference from another stream's. Needs "norms"."""
        return self._ask(norm, other=other)

    def shape(self, buckets: int = 16) -> Answer:
        """The volume over time, as a histogram. Needs "shape"."""
        return self._ask("shape", buckets)

    def __eq__(self, other: object) -> bool:
        """Whether their options and their counters are the same."""
        return isinstance(other, Sketch) and self._native == other._native

    def __repr__(self) -> str:
        return f"<flowseal.Sketch of {self.rows:,} rows>"


def sketch(
    by: str | Sequence[str],
    data: Data | Sequence[Data],
    *,
    key: Key | Path | None = None,
    weight: str | None = None,
    where: str | None = None,
    with_: str | Sequence[str] = (),
    value: str | None = None,
    epsilon: float | None = None,
    delta: float | None = None,
    window: Duration | int | None = None,
    counter: Literal["histogram", "wave", "random-wave"] | None = None,
    time: str | None = None,
    threads: int | None = None,
    max_memory: int | str | None = None,
    width: int | None = None,
    depth: int | None = None,
    window_epsilon: float | None = None,
    no_top: bool = False,
    kernel: Kernel | None = None,
    **reading: "Unpack[Reading]",
) -> Sketch:
    """Reads the rows once, with the GIL released. The options are those of `flowseal sketch`."""
    settings = keywords(locals(), "by", "data", "key")
    columns = by if isinstance(by, str) else ",".join(by)
    return Sketch(_native.Sketch.make(find_key(key, may_create=True), columns, several(parts(data)), settings))
