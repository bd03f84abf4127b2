"""The exceptions. A wrong result is none of them: it is a verdict."""


class Error(Exception):
    """flowseal could not do or decide it. The message names the place and the remedy."""


class UsageError(Error, ValueError):
    """Options that are invalid, or do not go together."""


class QueryError(UsageError):
    """SQL that cannot be parsed or verified."""


class InputError(Error):
    """Rows or a result that cannot be read as they stand."""


class SecretKeyError(Error):
    """A missing, malformed or different key."""


class DamagedError(Error):
    """A stored seal or sketch that is damaged, or of another kind."""


class IncompatibleError(Error):
    """Seals or sketches that cannot be merged or compared."""


class LimitError(Error):
    """A stated limit would be passed."""


class UndecidedError(Error):
    """The result differs, but the capture lost packets, so nobody can be blamed."""


class FileError(Error, OSError):
    """The operating system refused a read or a write."""


_KINDS: dict[str, type[Error]] = {
    "Usage": UsageError,
    "Query": QueryError,
    "Input": InputError,
    "Key": SecretKeyError,
    "Damaged": DamagedError,
    "Incompatible": IncompatibleError,
    "Limit": LimitError,
    "Undecided": UndecidedError,
    "Io": FileError,
    "BrokenPipe": FileError,
}


def of_kind(kind: str, message: str) -> Error:
    return _KINDS.get(kind, Error)(message)
