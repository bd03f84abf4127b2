"""Links other than Ethernet, and headers that switches add, against tshark."""

import csv
import io
import random
import struct
import subprocess
from pathlib import Path

import pytest

MACS, SNAP, IP = bytes([2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2]), b"\xaa\xaa\3\0\0\0\x08\0", b"\x08\0"


def wireless(kind=0x08, flags=1, more=b""):
    return bytes([kind, flags, 0, 0]) + MACS + MACS[:6] + bytes(2) + more + SNAP


def radiotap(flags):
    return struct.pack("<BBHIQB", 0, 0, 17, 3, 0, flags)


def nflog(order):
    return lambda packet: b"\2\0\0\0" + struct.pack(f"{order}HH4xHH", 5, 10, 4 + len(packet), 9) + packet


# What comes before the packet, for each link type.
HEADERS = {
    1: [
        MACS + b"\x89\x03\0\x20" + MACS + IP,
        MACS + b"\x89\x4f\x0f\xc2\2\1" + bytes(4),
        MACS + b"\x89\x4f\x0f\xc6\1\3" + bytes(20) + MACS + IP,
        MACS + b"\xd2\x8b\0\1\0\x10" + bytes(8) + IP,
        MACS + b"\xd2\x8b\0\1\0\x20" + bytes(6) + IP,
    ],
    9: [b"\xff\3\0\x21", b"\0\x21", b"\x21", b"\xff\3\2\x81\0\1\1\x40", b"\xff\3\xc0\x21"],
    50: [b"\xff\3\0\x21", b"\x0f\0" + IP],
    204: [b"\1\xff\3\0\x21"],
    107: [b"\x18\x41\3\xcc", b"\x18\x41" + IP, b"\x18\x41\3\0\x80\0\0\0" + IP],
    105: [
        wireless(),
        wireless(flags=3, more=MACS[:6]),
        wireless(kind=0x88, more=bytes(2)),
        wireless(kind=0x88, flags=0x81, more=bytes(6)),
        wireless(flags=0x41),
        wireless(kind=0x80),
    ],
    127: [
        radiotap(0) + wireless(kind=0x88, more=bytes(2)),
        radiotap(0x20) + wireless(kind=0x88, more=bytes(4)),
        struct.pack("<BBHIIB", 0, 0, 13, 1 << 31 | 2, 0, 0x20) + wireless(kind=0x88, more=bytes(4)),
    ],
    192: [struct.pack("<BBHI", 0, 0, 8, 105) + wireless(), struct.pack("<BBHI", 0, 0, 8, 1) + MACS + IP],
    239: [nflog("<")],
}


@pytest.mark.parametrize("link", HEADERS)
def test_the_packets_are_tsharks(flowseal, link):
    rng, capture = random.Random(link), struct.pack("<IHHIIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, link)
    for second, header in enumerate(HEADERS[link] * 9, 1):
        size = 4 * rng.randrange(7, 40)
        packet = struct.pack("!BBHIBBH", 0x45, 0, size, 0, 64, 17, 0) + rng.randbytes(8)
        packet += struct.pack("!HHHH", 50000, rng.randrange(61000, 62000), size - 20, 0) + bytes(size - 28)
        frame = header(packet) if callable(header) else header + packet
        capture += struct.pack("<IIII", second, 0, len(frame), len(frame)) + frame
    Path("t.pcap").write_bytes(capture)

    fields = {"src_ip": "ip.src", "dst_ip": "ip.dst", "ip_len": "ip.len", "dst_port": "udp.dstport"}
    command = ["tshark", "-nr", "t.pcap", "-Yip", "-Tfields", *(f"-e{field}" for field in fields.values())]
    theirs = subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()
    ours = csv.DictReader(io.StringIO(flowseal("export", "t.pcap").stdout))
    assert len(theirs) >= 9
    assert ["\t".join(row[name] for name in fields) for row in ours] == theirs
