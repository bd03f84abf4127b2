"""The inner columns against tshark's innermost headers."""

import csv
import io
import random
import struct
import subprocess

import pytest


def ipv4(rng, protocol, payload):
    return struct.pack("!BBHIBBH", 0x45, 0, 20 + len(payload), 0, 64, protocol, 0) + rng.randbytes(8) + payload


def udp(rng, port, payload):
    return ipv4(rng, 17, struct.pack("!HHHH", rng.randrange(50000, 60000), port, 8 + len(payload), 0) + payload)


def ethernet(packet):
    return bytes([2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2, 8, 0]) + packet


def wrapped(rng, packet):
    frame, number = ethernet(packet), rng.randrange(1, 1000)
    gtp = struct.pack("!BBHI", 0x36, 255, len(packet) + 12, number) + bytes([0, 1, 0, 0xC0, 1, 0, 0, 0x85, 1, 0, 9, 0])
    erspan3 = struct.pack("!HHIHHIHH", 0x1000, 0x22EB, 1, 0x2000, number, 0, 0, 1) + bytes(8)
    return rng.choice(
        [
            udp(rng, 4789, struct.pack("!II", 8 << 24, number << 8) + frame),
            udp(rng, 4790, struct.pack("!II", 12 << 24 | 1, number << 8) + packet),
            udp(rng, 6081, struct.pack("!BBHIHBB", 2, 0, 0x6558, number << 8, 0xFFFF, 1, 1) + bytes(4) + frame),
            udp(rng, 2152, struct.pack("!BBHI", 0x30, 255, len(packet), number) + packet),
            udp(rng, 2152, gtp + packet),
            ipv4(rng, 47, struct.pack("!HH", 0, 0x0800) + packet),
            ipv4(rng, 47, struct.pack("!HHII", 0x3000, 0x6558, number, 1) + frame),
            ipv4(rng, 47, struct.pack("!HH", 0, 0x88BE) + frame),
            ipv4(rng, 47, struct.pack("!HHIHHI", 0x1000, 0x88BE, 1, 0x1000, number, 0) + frame),
            ipv4(rng, 47, erspan3 + frame),
            ipv4(rng, 4, packet),
        ]
    )


def test_inner_columns_are_tsharks_last_headers(flowseal, tmp_path):
    rng, capture = random.Random(1), struct.pack("<IHHIIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1)
    for number in range(300):
        packet = udp(rng, rng.randrange(61000, 62000), bytes(rng.randrange(60)))
        for _ in range(1 + number % 3):
            packet = wrapped(rng, packet)
        capture += struct.pack("<IIII", 1 + number, 0, 14 + len(packet), 14 + len(packet)) + ethernet(packet)
    (tmp_path / "t.pcap").write_bytes(capture)

    fields = {"src_ip": "ip.src", "dst_ip": "ip.dst", "ip_len": "ip.len", "dst_port": "udp.dstport"}
    command = ["tshark", "-nr", "t.pcap", "-Tfields", "-Eoccurrence=l", *(f"-e{field}" for field in fields.values())]
    theirs = subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()
    ours = csv.DictReader(io.StringIO(flowseal("export", "t.pcap", "--tunnels").stdout))
    assert ["\t".join(row[f"inner_{name}"] for name in fields) for row in ours] == theirs


@pytest.mark.parametrize("link", ["8847 00010140", "8100 0001 8100 0002 0800"], ids=["mpls", "two tags"])
def test_a_frame_that_is_decoded_twice_keeps_nothing_of_the_first_time(flowseal, tmp_path, link):
    """At a plain frame's offsets, some IP IDs read as IP in IP, and this destination as the start of IPv6."""
    rng, capture = random.Random(2), struct.pack("<IHHIIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1)
    inner = udp(rng, 53, bytes(18))
    outer = udp(rng, 4789, struct.pack("!II", 8 << 24, 7 << 8) + ethernet(inner))
    for number in range(64):
        packet = outer[:4] + struct.pack("!H", number) + outer[6:16] + bytes([100, 64, 0, 1]) + outer[20:]
        frame = ethernet(b"")[:12] + bytes.fromhex(link) + packet
        capture += struct.pack("<IIII", 1, number, len(frame), len(frame)) + frame
    (tmp_path / "t.pcap").write_bytes(capture)
    rows = csv.DictReader(io.StringIO(flowseal("export", "t.pcap", "--tunnels").stdout))
    assert [row["inner_src_ip"] for row in rows] == [".".join(map(str, inner[12:16]))] * 64
