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


def message(tag, body):
    """One of PostgreSQL's protocol."""
    return tag + struct.pack(">I", 4 + len(body)) + body
