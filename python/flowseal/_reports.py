"""Verdicts and answers. Their fields are those of the JSON reports."""

import datetime as dt
from dataclasses import dataclass, field, fields
from decimal import Decimal
from typing import Any

__all__ = ["Answer", "Count", "Decimal", "Derived", "Estimate", "Repair", "TimeRange", "Verdict", "WrongGroup"]

_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.timezone.utc)


def instant_of(nanos: int, text: str) -> dt.datetime | str:
    """Whatever `datetime` cannot hold exactly stays ISO 8601 text."""
    try:
        return text if nanos % 1000 else _EPOCH + dt.timedelta(microseconds=nanos // 1000)
    except OverflowError:
        return text


def date_of(days: int, text: str) -> dt.date | str:
    instant = instant_of(days * 86_400 * 10**9, text)
    return text if isinstance(instant, str) else instant.date()


def time_of(nanos: int, text: str) -> dt.time | str:
    instant = instant_of(nanos, text)
    return text if isinstance(instant, str) or instant.day > 1 else instant.time()


@dataclass(frozen=True)
class TimeRange:
    """An instant is a `datetime` in UTC, or text if it has nanoseconds."""

    start: dt.datetime | str
    end: dt.datetime | str
    end_included: bool


@dataclass(frozen=True)
class Count:
    """About how many there are, with a 99% interval."""

    estimate: int
    lower: int
    upper: int | None


@dataclass(frozen=True)
class WrongGroup:
    """A group that is changed, missing, invented or repeated. Values are by their columns' names."""

    fault: str
    key: dict[str, Any]
    claimed: dict[str, Any] | None
    actual: dict[str, Any] | None
    #: False for a missing group with a longer text than the seal recovers, of which `key` has only the start.
    key_is_whole: bool


@dataclass(frozen=True)
class Verdict:
    """Whether a result is right. It is true only if it is `ok`."""

    #: Exact, or within the seal's tolerance.
    ok: bool
    exact: bool
    reasons: list[str]
    #: The most that the chance can be of a wrong result passing.
    bound: float
    #: The wrong groups, if the seal was made with `repair`.
    groups: list[WrongGroup]
    groups_complete: bool
    wrong_count: Count | None
    query: str
    time: TimeRange | None
    rows: int
    notes: list[str]
    warnings: list[str]
    #: The rows of the stream that passed the query's WHERE.
    tuples: int = 0
    lost_packets: int = 0
    #: The aggregates whose totals differ: each has `aggregate`, `sealed`, `claimed` and `difference`.
    totals: list[dict[str, Any]] = field(default_factory=list)
    #: Whether the rows, reasons and groups are the witness's.
    of_witness: bool = False
    #: Where the answer has floats, how far a result's may be off: `relative`, `absolute` and `of_group`.
    float_bound: dict[str, float] | None = None
    #: What a pass does not prove, because an option asked for less or the seal is of an older format.
    caveats: list[str] = field(default_factory=list)
    #: Where servers give a query different meanings, those under which the result is right.
    meanings: list[str] = field(default_factory=list)
    #: Whether the result has just the right rows, in the wrong order.
    only_order: bool = False
    #: "cpu", or the name of the GPU that shared the work.
    device: str = "cpu"
    #: For a seal that follows a change log, the position of the table's state that the result was held to.
    as_of: str | None = None

    @property
    def reason(self) -> str | None:
        """Why the result is not exact, in one line."""
        return "; ".join(self.reasons) or None

    def __bool__(self) -> bool:
        return self.ok


@dataclass(frozen=True)
class Repair:
    """What became of a repair. It is true only if it is `ok`."""

    #: Whether the mended result verifies. If not, nothing was written.
    ok: bool
    #: On the result as it came.
    verdict: Verdict
    _arrow_file: bytes = field(repr=False)

    @property
    def table(self) -> Any:
        """The mended result as a `pyarrow.Table`, if it is `ok` and no path was given; else None."""
        return _table(self._arrow_file)

    def __bool__(self) -> bool:
        return self.ok


@dataclass(frozen=True)
class Derived:
    """The answer that follows from a witness. It is true only if it is `ok`."""

    #: Whether the witness is exact. If not, nothing was written.
    ok: bool
    verdict: Verdict
    _arrow_file: bytes = field(repr=False)

    @property
    def table(self) -> Any:
        """The answer as a `pyarrow.Table`, if it is `ok` and no path was given; else None."""
        return _table(self._arrow_file)

    def __bool__(self) -> bool:
        return self.ok


@dataclass(frozen=True)
class RowDifference:
    """A row that is missing, extra, doubled or changed in the second copy. Values are by their columns' names."""

    change: str
    id: dict[str, Any]
    count: int
    changed: list[str]
    first: dict[str, Any] | None
    second: dict[str, Any] | None
    #: The texts of which a seal recovered only the start.
    cut_in_first: list[str] = field(default_factory=list)
    cut_in_second: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class ColumnDifference:
    """A column in which changed rows differ."""

    column: str
    #: None where nothing told which row is which.
    rows: int | None
    examples: list[RowDifference]


@dataclass(frozen=True)
class TableDiff:
    """How two copies of a table differ."""

    same: bool
    columns: list[str]
    rows: list[int]
    #: The rows that only one copy has.
    count: Count | None
    differences: list[RowDifference]
    #: False if there are too many to list.
    complete: bool
    bound: float
    notes: list[str]
    #: Why `same` proves less than it says, as in `Verdict`.
    caveats: list[str] = field(default_factory=list)
    #: With the most rows first.
    by_column: list[ColumnDifference] = field(default_factory=list)
    #: Whether the counts of those are scaled up from a sample.
    sampled: bool = False
    #: The rows that each server sent, where they hashed the others themselves.
    fetched: list[int] | None = None

    def __bool__(self) -> bool:
        raise TypeError("a diff is neither true nor false; test its `same`")


@dataclass(frozen=True)
class TableReport:
    """One of many tables."""

    name: str
    #: One of `same`, `different`, `missing`, `extra` and `failed`.
    verdict: str
    diff: TableDiff | None
    error: str | None


def _table(arrow_file: bytes) -> Any:
    import pyarrow

    return pyarrow.ipc.open_file(arrow_file).read_all() if arrow_file else None


@dataclass(frozen=True)
class Estimate:
    """One row of an answer."""

    key: dict[str, Any]
    estimate: Any
    lower: Any
    upper: Any


@dataclass(frozen=True)
class Answer:
    """A sketch's answer."""

    rows: list[Estimate]
    #: For each row, the least chance that its bounds hold.
    confidence: float
    total: Any
    time: TimeRange | None
    #: In a list of keys, the most that any key outside the list can have.
    unlisted: Any
    notes: list[str]


@dataclass(frozen=True)
class AuditedPeriod:
    """One query over one period."""

    #: verified, pending, unchecked, undecided or wrong.
    state: str
    start: dt.datetime | str
    end: dt.datetime | str
    #: Counted from 0.
    query: int
    tries: int
    #: Whether late rows came after it had been tried.
    reopened: bool
    #: Whether the seal has dropped it, so that its state is only on record.
    expired: bool
    #: Once it is verified, the most that the chance can be of a wrong result having passed.
    bound: float | None
    reasons: list[str]


@dataclass(frozen=True)
class AuditedFeed:
    """A live source of an audited seal."""

    #: alive or dead.
    state: str
    feed: str
    saved: dt.datetime
    last_input: dt.datetime
    reasons: list[str]


@dataclass(frozen=True)
class Audit:
    """How an audit stands. It is true only if it is `ok`."""

    #: Whether `flowseal audit --once` would exit 0.
    ok: bool
    #: What could not be checked, where no period is wrong but it is not `ok`.
    doubt: str | None
    periods: list[AuditedPeriod]
    feeds: list[AuditedFeed]

    def __bool__(self) -> bool:
        return self.ok


def _filled(kind: Any, report: dict[str, Any] | None, **nested: Any) -> Any:
    return report and kind(**{own.name: report[own.name] for own in fields(kind)} | nested)


def verdict_of(report: dict[str, Any]) -> Any:
    groups = [_filled(WrongGroup, group) for group in report["groups"]]
    count, time = _filled(Count, report["wrong_count"]), _filled(TimeRange, report["time"])
    return _filled(Verdict, report, groups=groups, wrong_count=count, time=time)


def answer_of(report: dict[str, Any]) -> Any:
    rows = [_filled(Estimate, row) for row in report["rows"]]
    return _filled(Answer, report, rows=rows, time=_filled(TimeRange, report["time"]))


def diff_of(report: dict[str, Any]) -> Any:
    def rows_of(rows: list[dict[str, Any]]) -> list[RowDifference]:
        return [_filled(RowDifference, row) for row in rows]

    rows = rows_of(report["differences"])
    columns = [_filled(ColumnDifference, own, examples=rows_of(own["examples"])) for own in report["by_column"]]
    return _filled(TableDiff, report, differences=rows, by_column=columns, count=_filled(Count, report["count"]))


def tables_of(reports: list[dict[str, Any]]) -> Any:
    return [_filled(TableReport, own, diff=own["diff"] and diff_of(own["diff"])) for own in reports]


def audit_of(report: dict[str, Any]) -> Any:
    periods = [_filled(AuditedPeriod, own | {"query": own["query_number"] - 1}) for own in report["periods"]]
    return _filled(Audit, report, periods=periods, feeds=[_filled(AuditedFeed, own) for own in report["feeds"]])
