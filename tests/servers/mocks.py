"""Servers that follow a script, for what no real one does on request."""

import socket
import struct
import threading
from contextlib import contextmanager, suppress


@contextmanager
def scripted(script, host="127.0.0.1"):
    """Gives the port of a server that runs `script` on each connection, and then holds it open in silence."""
    connections = []

    def follow(connection):
        with suppress(OSError, struct.error):
            script(connection)

    def accept():
        with suppress(OSError):
            while True:
                connections.append(listener.accept()[0])
                threading.Thread(target=follow, args=[connections[-1]], daemon=True).start()

    with socket.create_server((host, 0)) as listener:
        threading.Thread(target=accept, daemon=True).start()
        try:
            yield listener.getsockname()[1]
        finally:
            listener.shutdown(socket.SHUT_RDWR)
            for connection in connections:
                connection.close()


def mysql_packet(number, body):
    return struct.pack("<I", len(body) | number << 24) + body


def mysql_greeting():
    """That of a server with every capability but TLS."""
    capabilities = b"\xff\xf7" + b"\x2d\x02\0" + b"\xff\xff"
    start = b"\x0a8.4.0\0" + bytes(4) + b"n" * 8 + b"\0"
    return mysql_packet(0, start + capabilities + b"\x15" + bytes(10) + b"n" * 12 + b"\0mysql_native_password\0")


def message(tag, body):
    """One of PostgreSQL's protocol."""
    return tag + struct.pack(">I", 4 + len(body)) + body
