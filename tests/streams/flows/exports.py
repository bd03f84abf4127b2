"""Messages of IPFIX made by hand. A record is a dict from an element's number to its bytes."""

import ipaddress
import struct


def address(text):
    return ipaddress.ip_address(text).packed


def number(value, size=4):
    return value.to_bytes(size, "big")


def group(identifier, body):
    return struct.pack(">HH", identifier, len(body) + 4) + body


def specifiers(record):
    return b"".join(struct.pack(">HH", element, len(value)) for element, value in record.items())


def template(record, identifier=256):
    return group(2, struct.pack(">HH", identifier, len(record)) + specifiers(record))


def data(*records, identifier=256):
    return group(identifier, b"".join(b"".join(record.values()) for record in records))


def options(rate):
    """The template and the record that give a whole domain its sampling rate."""
    record = {149: number(0), 34: number(rate)}
    return group(3, struct.pack(">HHH", 300, len(record), 1) + specifiers(record)) + data(record, identifier=300)


def message(second, sequence, *sets):
    body = b"".join(sets)
    return struct.pack(">HHIII", 10, len(body) + 16, second, sequence, 0) + body
