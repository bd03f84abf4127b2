"""The columns that a capture has only where they are named, against tshark."""

import collections
import csv
import io
import json
import random
import struct
import subprocess
from pathlib import Path

import pytest

COLUMNS = "icmp_type,icmp_code,dscp,ttl,is_fragment,fragment_offset,fragment_flags,src_mac,dst_mac,mpls_label,in_if"
NAMES = COLUMNS.split(",")
THEIR_FIELDS = """frame.interface_id sll.ifindex eth.src eth.dst sll.src.eth mpls.label ip.ttl ipv6.hlim ip.dsfield.dscp
    ipv6.tclass.dscp ip.flags.df ip.flags.mf ip.frag_offset ipv6.fraghdr.more ipv6.fraghdr.offset icmp.type
    icmp.code icmpv6.type icmpv6.code"""
ETHERNET, RAW, COOKED, COOKED_2 = 1, 101, 113, 276


def ipv4(rng, is_plain):
    protocol = rng.choice([1, 1, 17, 253])
    options = b"" if is_plain else rng.choice([b"", b"", b"\1\1\1\0"])
    fragment = rng.choice([0, 0, 0x4000, 0x2000, rng.randrange(1, 0x4000)])
    payload = bytes([rng.choice([0, 8, 13, 40]), rng.randrange(4)]) + bytes(22)
    fields = [
        0x45 + len(options) // 4,
        rng.randrange(256),
        44 + len(options),
        1,
        fragment,
        rng.randrange(256),
        protocol,
    ]
    return 0x0800, struct.pack("!BBHHHBBH", *fields, 0) + rng.randbytes(8) + options + payload


def ipv6(rng):
    protocol = rng.choice([58, 58, 17, 253])
    payload = bytes([rng.choice([128, 129, 200]), rng.randrange(4)]) + bytes(22)
    if rng.random() < 0.3:
        place = rng.choice([0, 1, rng.randrange(1, 8000) << 3 | rng.randrange(2)])
        protocol, payload = 44, struct.pack("!BBHI", protocol, 0, place, 1) + payload
    if rng.random() < 0.1:
        protocol, payload = 0, bytes([protocol, 0, 1, 4, 0, 0, 0, 0]) + payload
    header = struct.pack("!IHBB", 6 << 28 | rng.getrandbits(28), len(payload), protocol, rng.randrange(256))
    return 0x86DD, header + rng.randbytes(32) + payload


def frame(rng, link, is_plain):
    """Plain frames all have one length and one shape, for which the decoder has a shorter path."""
    kind, body = ipv4(rng, is_plain) if is_plain or rng.random() < 0.6 else ipv6(rng)
    if link == RAW:
        return body
    if not is_plain:
        for depth in range(rng.choice([0, 0, 1, 2, 9])):
            kind, body = 0x8847, struct.pack("!I", rng.randrange(16, 1 << 20) << 12 | (depth == 0) << 8 | 9) + body
        for _ in range(rng.choice([0, 0, 1, 2])):
            kind, body = 0x8100, struct.pack("!HH", 5, kind) + body
        if rng.random() < 0.05:
            kind = 0x9000
    hardware, length = rng.choice([(1, 6), (1, 6), (0xFFFE, 0)])
    source = b"\2" + rng.randbytes(5)
    if link == COOKED:
        return struct.pack("!HHH8sH", 0, hardware, length, source, kind) + body
    if link == COOKED_2:
        return struct.pack("!HHIHBB8s", kind, 0, rng.randrange(1, 9), hardware, 0, length, source) + body
    return b"\4" + rng.randbytes(5) + source + struct.pack("!H", kind) + body


def block(kind, body):
    length = struct.pack("<I", 12 + len(body) + -len(body) % 4)
    return struct.pack("<I", kind) + length + body + bytes(-len(body) % 4) + length


def write_capture(link, is_careful=False):
    """Packets without a time, all of the first interface, are left to the decoder that takes one frame at a time."""
    rng = random.Random(link)
    blocks = [block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))]
    blocks += [block(1, struct.pack("<HHI", link, 0, 0))] * 3
    for number in range(900):
        is_plain = number >= 600
        data = frame(rng, link, is_plain)
        interface = number // 100 % 3 if is_plain else rng.randrange(3)
        if is_careful:
            blocks.append(block(3, struct.pack("<I", len(data)) + data))
        else:
            blocks.append(block(6, struct.pack("<5I", interface, 0, number, len(data), len(data)) + data))
    Path("t.pcapng").write_bytes(b"".join(blocks))


def by_tshark():
    names = THEIR_FIELDS.split()
    command = ["tshark", "-nr", "t.pcapng", "-Tfields", "-Eoccurrence=f", "-Yip || ipv6"]
    command += ["-oip.defragment:FALSE", "-oipv6.defragment:FALSE", *(f"-e{name}" for name in names)]
    for line in subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines():
        found = dict(zip(names, line.split("\t"), strict=True))

        def first(*wanted, found=found):
            return next((found[name] for name in wanted if found[name]), "")

        offset = int(first("ip.frag_offset", "ipv6.fraghdr.offset") or 0)
        has_more = first("ip.flags.mf", "ipv6.fraghdr.more") in ("1", "True")
        yield {
            "icmp_type": first("icmp.type", "icmpv6.type"),
            "icmp_code": first("icmp.code", "icmpv6.code"),
            "dscp": first("ip.dsfield.dscp", "ipv6.tclass.dscp"),
            "ttl": first("ip.ttl", "ipv6.hlim"),
            "is_fragment": json.dumps(has_more or offset > 0),
            "fragment_offset": str(offset),
            "fragment_flags": str(64 * (found["ip.flags.df"] in ("1", "True")) + 32 * has_more),
            "src_mac": first("eth.src", "sll.src.eth"),
            "dst_mac": found["eth.dst"],
            "mpls_label": found["mpls.label"],
            "in_if": first("sll.ifindex", "frame.interface_id"),
        }


def exported(flowseal, *arguments):
    return list(csv.DictReader(io.StringIO(flowseal("export", *arguments).stdout)))


@pytest.mark.parametrize("is_careful", [False, True])
@pytest.mark.parametrize("link", [ETHERNET, RAW, COOKED, COOKED_2])
def test_the_values_are_tsharks(flowseal, link, is_careful):
    write_capture(link, is_careful)
    theirs = list(by_tshark())
    assert len(theirs) > 800
    for kernel in ["auto", "scalar"]:
        ours = exported(flowseal, "t.pcapng", "--columns", COLUMNS, "--kernel", kernel)
        assert [{name: row[name] for name in NAMES} for row in ours] == theirs


def test_each_column_can_be_sealed_alone(flowseal):
    """Without ports, later fragments stay with the vectors."""
    write_capture(ETHERNET)
    theirs = list(by_tshark())
    for name in NAMES:
        counts = collections.Counter(row[name] for row in theirs)
        result = f"{name},n\n" + "".join(f"{value},{count}\n" for value, count in counts.items())
        flowseal("seal", "t.pcapng", "-q", f"SELECT {name}, COUNT(*) AS n FROM packets GROUP BY {name}", "-o", "seal")
        flowseal("verify", "seal", "-", input=result)
    flowseal("sketch", "t.pcapng", "--by", "src_mac", "--where", "ttl > 9", "-o", "sketch")


def test_the_names_of_ipfix_serve_too(flowseal):
    write_capture(ETHERNET)
    names = {
        "ttl": "ipTTL",
        "dscp": "ipDiffServCodePoint",
        "fragment_offset": "fragmentOffset",
        "fragment_flags": "fragmentFlags",
        "src_mac": "sourceMacAddress",
        "dst_mac": "destinationMacAddress",
        "in_if": "ingressInterface",
    }
    rows = exported(flowseal, "t.pcapng", "--columns", ",".join([*names, *names.values()]))
    assert all(row[own] == row[other] for row in rows for own, other in names.items())


def test_a_capture_has_them_only_where_they_are_named(flowseal):
    flowseal("generate", "-n", 100, "-o", "t.pcap")
    usual = list(exported(flowseal, "t.pcap")[0])
    assert len(usual) == 11 and not set(usual) & set(NAMES)
    assert "no column of packets" in flowseal("export", "t.pcap", "--columns", "tll", status=2).stderr

    # A name that had a meaning keeps it.
    sql = "SELECT ip_version AS ttl, COUNT(*) AS n FROM packets GROUP BY ttl"
    flowseal("seal", "t.pcap", "-q", sql, "-o", "seal", "--forward", "rows.csv")
    flowseal("verify", "seal", "-", input="ttl,n\n4,100\n")
    assert Path("rows.csv").read_text().split("\n")[0].split(",") == usual
    sql = "SELECT in_if, MAX(ttl) > 0 AS is_alive FROM packets GROUP BY in_if"
    flowseal("seal", "t.pcap", "-q", sql, "-o", "seal", "--forward", "rows.csv")
    row = next(csv.DictReader(io.StringIO(Path("rows.csv").read_text())))
    assert set(row) - set(usual) == {"in_if", "ttl"} and row["in_if"] == ""

    # A router between two taps changes the first packet's TTL.
    routed = bytearray(Path("t.pcap").read_bytes())
    routed[24 + 16 + 14 + 8] -= 1
    Path("routed.pcap").write_bytes(routed)
    flowseal("diff", "t.pcap", "routed.pcap")
    flowseal("diff", "t.pcap", "routed.pcap", "--columns", "ttl", status=1)
