"""Seals."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NoReturn

from . import _native
from ._arguments import Data, Duration, Instant, Kernel, Options, Path, Reading, data, keywords, options, parts, several
from ._errors import UsageError
from ._key import Key, find_key
from ._reports import Derived, Repair, Verdict

if TYPE_CHECKING:
    from typing_extensions import Unpack


def scope(
    seal: "Seal", query: int | None, additive: bool, start: Instant | None, end: Instant | None, last: Duration | None
) -> Options:
    if query is not None and query not in range(count := len(seal.queries)):
        raise UsageError(f"the seal has no query {query}; queries are counted from 0, and the last is {count - 1}")
    number = None if query is None else query + 1
    return options({"query": number, "additive": additive, "from": start, "to": end, "last": last})


def witnesses_in(witness: Data | Sequence[Data] | None) -> list[tuple[object, str]]:
    """Each with its name for messages."""
    if isinstance(witness, list | tuple):
        return [(own, f"witness {number}") for number, own in enumerate(witness, 1)]
    return [] if witness is None else [(witness, "the witness")]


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

    def save(self, path: Path, *, force: bool = False) -> None:
        """Writes the file whole, or leaves it as it was. Only `force` replaces a file from a live source."""
        self._native.save(path, force)

    def to_bytes(self) -> bytes:
        """Encrypted and authenticated, so it may pass through the system that it checks."""
        return self._native.to_bytes()

    def merge(self, *others: "Seal") -> "Seal":
        """A new seal of all these rows together. The same part given twice is refused."""
        return Seal(self._native.merge([other._native for other in others], False), self._key)

    def verify(
        self,
        result: Data | None,
        *,
        witness: Data | Sequence[Data] | None = None,
        ask: str | None = None,
        query: int | None = None,
        additive: bool = False,
        any_order: bool = False,
        collation: str | None = None,
        dialect: str | None = None,
        start: Instant | None = None,
        end: Instant | None = None,
        last: Duration | None = None,
        lag: Duration | None = None,
        as_of: str | None = None,
        threads: int | None = None,
        max_memory: int | str | None = None,
        device: Literal["auto", "cpu", "gpu"] | None = None,
        kernel: Kernel | None = None,
        **reading: "Unpack[Reading]",
    ) -> Verdict:
        """Judges a GROUP BY result.

        `witness` is the server's result for `queries`, where the result alone does not determine that, or a list
        with one for each of `bases`. With `None` for the result, only the witness is judged. `ask` is a question that
        was not sealed, but that the bases decide.
        `query` counts from 0; by default the result's columns tell. `additive` accepts a group that is split
        over several rows, and `any_order` rows in another order than ORDER BY asks for. `collation` and `dialect`
        are the server's. `start`, `end` and `last` choose periods of a seal that was made with `every`.
        For a seal that follows a change log, `lag` is how far a replica may be behind, and `as_of` the position at
        which the result was taken, if you know it.
        """
        settings = scope(self, query, additive, start, end, last)
        settings += options({"any_order": any_order, "collation": collation, "dialect": dialect})
        settings += options({"threads": threads, "device": device, "kernel": kernel, **reading})
        settings += options({"ask": ask, "max_memory": max_memory, "lag": lag, "as_of": as_of})
        named = [] if result is None else [(result, "the result")]
        given = several(named + witnesses_in(witness), f"{self._names} {ask or ''}")
        return self._native.verify(given[0] if named else None, given[len(named) :], settings)

    def answer(
        self,
        witness: Data | Sequence[Data],
        output: Path | None = None,
        *,
        ask: str | None = None,
        query: int | None = None,
        start: Instant | None = None,
        end: Instant | None = None,
        last: Duration | None = None,
        **reading: "Unpack[Reading]",
    ) -> Derived:
        """Verifies a witness, and writes the query's right answer into `output` or else into the outcome's `table`."""
        settings = scope(self, query, False, start, end, last) + options({"ask": ask, **reading})
        return Derived(*self._native.answer(several(witnesses_in(witness), self._names), output, settings))

    def repair(
        self,
        result: Data,
        output: Path | None = None,
        *,
        query: int | None = None,
        additive: bool = False,
        any_order: bool = False,
        collation: str | None = None,
        dialect: str | None = None,
        start: Instant | None = None,
        end: Instant | None = None,
        last: Duration | None = None,
        **reading: "Unpack[Reading]",
    ) -> Repair:
        """Mends a result, into `output` or else into the repair's `table`. The seal needs `repair=N`."""
        settings = scope(self, query, additive, start, end, last)
        settings += options({"any_order": any_order, "collation": collation, "dialect": dialect, **reading})
        return Repair(*self._native.repair(data(result, "the result", self._names), output, settings))

    @property
    def info(self) -> dict[str, Any]:
        """All that `flowseal inspect --format json` shows."""
        return self._native.describe()

    @cached_property
    def _names(self) -> str:
        """Text that has the name of every column that a result or a witness may have."""
        return " ".join(f"{query['query']} {query['server_query']}" for query in self.info["queries"])

    @property
    def rows(self) -> int:
        """The rows that were read, before any WHERE."""
        return int(self.info["rows"])

    @property
    def queries(self) -> list[str]:
        """What to ask the server: each query, or the base from which its answer follows."""
        return [query["server_query"] for query in self.info["queries"]]

    def bases(self, query: int = 0) -> list[str]:
        """What to ask the server for each of a query's witnesses, in their order."""
        scope(self, query, False, None, None, None)
        return [base["server_query"] for base in self.info["queries"][query]["bases"]]

    @property
    def warnings(self) -> list[str]:
        """What was missing from the input."""
        return list(self.info["warnings"])

    @property
    def notes(self) -> list[str]:
        """Remarks from the run or the merge that made it. They are not stored."""
        return self._native.notes()

    def __copy__(self) -> "Seal":
        return self

    def __deepcopy__(self, _: object) -> "Seal":
        return self

    def __reduce__(self) -> NoReturn:
        raise TypeError("a pickled seal would hold its key; send `to_bytes()`, and open that with `Seal.from_bytes`")

    def __eq__(self, other: object) -> bool:
        """Whether the two are seals of the same totals, by the fingerprints that both have."""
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
    repair_text: int | None = None,
    tolerate: int | None = None,
    tolerate_about: int | None = None,
    estimate_errors: bool = False,
    delta: float | None = None,
    every: Duration | None = None,
    keep: int | None = None,
    time: str | None = None,
    threads: int | None = None,
    max_memory: int | str | None = None,
    locate: int | None = None,
    layers: int | None = None,
    kernel: Kernel | None = None,
    tables: Mapping[str, Data] | None = None,
    dialect: Literal["duckdb", "postgres", "clickhouse", "spark", "mysql"] | None = None,
    collation: str | None = None,
    wide: bool | None = None,
    float_bits: int | None = None,
    id: str | Sequence[str] | None = None,
    changes: str | None = None,
    base: Path | None = None,
    primary_key: str | Sequence[str] | None = None,
    unique: str | Sequence[str] | None = None,
    unique_within: Duration | None = None,
    **reading: "Unpack[Reading]",
) -> Seal:
    """Reads the rows once, with the GIL released. The options are those of `flowseal seal`."""
    settings = keywords(locals(), "data", "key", "tables")
    secret = find_key(key, may_create=True)
    sources = several([(rows, f"the table {name}") for name, rows in (tables or {}).items()] + parts(data))
    return Seal(_native.Seal.make(secret, sources, list(tables or ()), settings), secret)
