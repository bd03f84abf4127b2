"""The one secret."""

import logging

from . import _native
from ._arguments import Path
from ._errors import SecretKeyError


class Key:
    """A 256-bit secret. Whoever holds it can forge results. It is never printed or pickled."""

    def __init__(self, native: _native.Key) -> None:
        self._native = native

    @classmethod
    def generate(cls) -> "Key":
        """A new one from the operating system's random source."""
        return cls(_native.Key.generate())

    @classmethod
    def from_bytes(cls, secret: bytes) -> "Key":
        """From 32 uniformly random bytes that are kept elsewhere."""
        if len(secret) != 32:
            raise SecretKeyError(f"a key has 32 bytes, and not {len(secret)}")
        return cls(_native.Key.from_bytes(secret))

    @classmethod
    def load(cls, path: Path | None = None) -> "Key":
        """By default the file that FLOWSEAL_KEY names, or else the one in the configuration folder."""
        return cls(_native.Key.load(path))

    def save(self, path: Path) -> None:
        """Writes a file that only its owner can read. An existing file is never replaced."""
        self._native.save_new(path)

    @property
    def id(self) -> str:
        """A public name, which reveals nothing."""
        return self._native.id()

    def __repr__(self) -> str:
        return f"<flowseal.Key {self.id}>"


def find_key(key: Key | Path | None, *, may_create: bool = False) -> _native.Key:
    if key is None and may_create and (path := _native.Key.create_default()):
        logging.getLogger("flowseal").warning("made a new key at %s; back it up, and keep it secret", path)
    return (key if isinstance(key, Key) else Key.load(key))._native
