import gzip
import struct

import pytest

from connectors.formats.readers import capture
from streaming.errors import SojournError
from tests.formats.field_files import ARP, EPOCH, NS, Row, block, ethernet, interface, ip, packet, pcap, read, section

FRAME = ethernet(ip())
IPV6 = ip("2001:db8::1", "2001:db8:1::1")


def times(content, **options):
    return [row.time for row in read(content, **options).rows]


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("unit", "fraction"), [(1, 123_456_789), (1000, 123_456_000)])
def test_pcap_keeps_every_digit_and_counts_only_ip(order, unit, fraction):
    packets = [(EPOCH + 123_456_789, FRAME), (EPOCH + NS, ARP), (EPOCH + 2 * NS, ethernet(IPV6))]
    result = read(gzip.compress(pcap(packets, order, unit)))
    assert (result.format, result.rows) == ("pcap", [Row(EPOCH + fraction), Row(EPOCH + 2 * NS)])


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("clock", "ticks", "expected"),
    [
        ({}, EPOCH // 1000 + 7, EPOCH + 7000),
        ({"resolution": 9}, EPOCH + 999_999_999, EPOCH + 999_999_999),
        ({"resolution": 0x80 | 10}, 1024 * EPOCH // NS + 256, EPOCH + NS // 4),
        ({"resolution": 12, "offset": EPOCH // NS}, 5_000_000_003_000, EPOCH + 5_000_000_003),
    ],
)
def test_pcapng_follows_the_clock_of_its_interface(order, clock, ticks, expected):
    names = block(4, bytes(4), order)
    result = read(section(order) + interface(order, **clock) + names + packet(ticks, FRAME, order))
    assert (result.format, result.rows) == ("pcapng", [Row(expected)])


def test_joined_pcapng_files_may_differ_in_byte_order_and_resolution():
    first = section("<") + interface("<") + packet(1, FRAME, "<")
    second = section(">") + interface(">", resolution=3) + packet(2, FRAME, ">")
    assert read(first + second + first).rows == [Row(1000), Row(2_000_000), Row(1000)]


def test_each_interface_of_a_pcapng_is_a_detector():
    header = section() + interface(name="eth0") + interface(link_type=101, resolution=9)
    rows = read(header + packet(1, FRAME) + packet(2, ip(), index=1), "edge.pcapng").rows
    assert rows == [Row(1000, "edge/eth0"), Row(2, "edge/1")]


def test_packets_are_found_across_the_ends_of_chunks():
    frames = [FRAME + bytes(number % 1499) for number in range(3 * capture.CHUNK_BYTES // 800)]
    expected = [1000 * number for number in range(len(frames))]
    assert times(pcap(zip(expected, frames, strict=True))) == expected
    assert times(section() + interface() + b"".join(map(packet, range(len(frames)), frames))) == expected


@pytest.mark.parametrize(
    ("link_type", "frame"),
    [
        (0, b"\2\0\0\0" + ip()),
        (108, b"\0\0\0\x18" + IPV6),
        (101, ip()),
        (229, IPV6),
        (104, b"\x0f\0\x08\0" + ip()),
        (0x50000001, FRAME),
        (1, ethernet(ip(), vlans=(100,))),
        (1, ethernet(IPV6, vlans=(100, 200))),
        (1, ethernet(b"\0\1\0\x40" + b"\0\2\1\x40" + ip(), 0x8847)),
        (1, ethernet(b"\x11\0\0\1\0\x1e\0\x21" + ip(), 0x8864, vlans=(7,))),
    ],
)
def test_the_ip_header_is_found_on_each_kind_of_link(link_type, frame):
    content = pcap([(1, frame), (2, bytes(len(frame))), (3, frame[:-7])], link_type=link_type)
    assert times(content, extra={"packet_filter": "udp dst port 53"}) == [1]


def test_an_unknown_link_type_is_refused_unless_every_frame_counts():
    content = pcap([(1, FRAME)], link_type=127)
    with pytest.raises(SojournError, match=r"link type 127 .* --packet-filter all"):
        read(content)
    assert times(content, extra={"packet_filter": "all"}) == [1]


@pytest.mark.parametrize(
    ("link_type", "header", "detectors"),
    [
        (113, lambda port, way: struct.pack("!H12xH", way, 0x0800), ["any/in", "any/out"]),
        (276, lambda port, way: struct.pack("!H2xI2xB9x", 0x0800, port, way), ["any/2/in", "any/3/out"]),
    ],
)
def test_a_capture_on_every_interface_tells_the_two_sightings_apart(link_type, header, detectors):
    content = pcap([(1, header(2, 0) + ip()), (2, header(3, 4) + ip())], link_type=link_type)
    assert [row.detector for row in read(content, "any.pcap").rows] == detectors
    assert read(content, ends="file").notices == ["both_directions"]
    sent = read(content, ends="file", extra={"packet_filter": "outbound"})
    assert ([row.time for row in sent.rows], sent.notices) == ([2], [])


TRAFFIC = {
    "dns": ethernet(ip()),
    "reply": ethernet(ip("10.0.1.1", "10.0.0.1", ports=(53, 1000), options=bytes(4))),
    "web": ethernet(ip("192.0.2.9", protocol=6, ports=(40000, 443), dscp=46), vlans=(30, 40)),
    "fragment": ethernet(ip(fragment=100)),
    "ping": ethernet(ip(protocol=1)),
    "six": ethernet(ip("2001:db8::1", "2001:db8:1::1", dscp=46)),
    "arp": ARP,
}


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("all", "dns reply web fragment ping six arp"),
        ("ip6", "six"),
        ("not ip && !ip6", "arp"),
        ("UDP", "dns reply fragment six"),
        ("port 53", "dns reply six"),
        ("tcp dst portrange 400-500", "web"),
        ("src port 53", "reply"),
        ("src 10.0.0.1", "dns fragment ping"),
        ("host 192.0.2.9", "web"),
        ("dst net 10.0.1.0/24", "dns web fragment ping"),
        ("net 0.0.0.0/0", "dns reply web fragment ping"),
        ("dst net 2001:db8:1::/48", "six"),
        ("dst host 2001:db8:1::2", ""),
        ("vlan", "web"),
        ("vlan 30", "web"),
        ("vlan 40", ""),
        ("dscp 46", "web six"),
        ("icmp or udp and ip6", "six"),
        ("icmp or (udp and ip6)", "ping six"),
    ],
)
def test_filter(expression, expected):
    result = read(pcap(enumerate(TRAFFIC.values())), extra={"packet_filter": expression})
    assert [list(TRAFFIC)[row.time] for row in result.rows] == expected.split()
    assert result.notices == ([] if expected else ["no_packets"])


@pytest.mark.parametrize(
    ("expression", "cause"),
    [
        ("udp and", "ends too soon"),
        ("udp tcp", "expected 'and' or 'or'"),
        ("port dns", "a number from 0 to 65535"),
        ("host example.org", "IPv4 or IPv6"),
        ("ether host 0:0:0:1", "a MAC address"),
        ("wlan", "not 'wlan'"),
        ("tcp[13:3] = 2", "1, 2 or 4 bytes"),
        ("inbound", "tcpdump -i any"),
        ("(" * 2000, "more than"),
        ("(" * 300, "more than"),
    ],
)
def test_a_filter_that_cannot_be_followed_is_refused(expression, cause):
    with pytest.raises(SojournError, match=cause):
        read(pcap([(1, FRAME)]), extra={"packet_filter": expression})


@pytest.mark.parametrize(
    ("content", "place"),
    [
        (pcap([(1000, FRAME), (2000, FRAME)]), "packet 2"),
        (section() + interface() + packet(1, FRAME) + packet(2, FRAME), "byte 128"),
    ],
    ids=["pcap", "pcapng"],
)
def test_a_capture_cut_short_stops_at_that_packet_or_skips_it(content, place):
    with pytest.raises(SojournError, match=f"{place}: the capture is cut short"):
        read(content[:-5])
    result = read(content[:-5], skip_bad_rows=True)
    assert (result.rows, result.skipped) == ([Row(1000)], 1)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (pcap([(1, FRAME)]) + bytes(64), "packet 2 is damaged"),
        (pcap([(1, FRAME)]) + b"\xff" * 64, "packet 2 is damaged"),
        (section() + packet(1, FRAME), "byte 28 is damaged"),
        (section() + interface() + packet(1, FRAME)[:-1] + b"\1", "byte 52 is damaged"),
        (section() + interface(resolution=40), "byte 28 is damaged"),
        (section() + interface() + block(3, bytes(4) + FRAME), "has no time"),
        (section() + interface() + packet(2**63, FRAME), "outside the years"),
    ],
    ids=range(7),
)
def test_damage_is_refused_with_its_place(content, cause):
    with pytest.raises(SojournError, match=cause):
        read(content)
