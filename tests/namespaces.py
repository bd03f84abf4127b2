"""Network namespaces that a test makes for itself. They have no way out, so no address in them is anyone else's."""

import ctypes
import itertools
import os
import subprocess
from contextlib import contextmanager

import pytest

CLONE_NEWNET = 0x40000000
NUMBERS = itertools.count()


def ip(line):
    subprocess.run(["ip", *line.split()], check=True)


def join(file):
    if ctypes.CDLL(None, use_errno=True).setns(file.fileno(), CLONE_NEWNET) != 0:
        raise OSError(ctypes.get_errno(), "cannot enter the namespace")


@contextmanager
def inside(name):
    """The sockets, threads and processes that this thread makes meanwhile belong to the namespace."""
    with open("/proc/thread-self/ns/net") as home, open(f"/run/netns/{name}") as there:
        join(there)
        try:
            yield
        finally:
            join(home)


@contextmanager
def namespace(*addresses):
    """Gives the name of a new one, whose loopback device has these addresses too."""
    if os.geteuid() != 0:
        pytest.skip("making a network namespace needs root")
    name = f"flowseal-own-{os.getpid()}-{next(NUMBERS)}"
    ip(f"netns add {name}")
    try:
        ip(f"-n {name} link set lo up")
        for address in addresses:
            ip(f"-n {name} address add {address} dev lo")
        yield name
    finally:
        ip(f"netns delete {name}")
