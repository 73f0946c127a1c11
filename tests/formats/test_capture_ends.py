"""One capture as both ends, filters on header bytes, and pcapng files that were merged or joined."""

import struct

import pytest

from tests.formats import field_files
from tests.formats.field_files import ARP, block, ethernet, interface, ip, packet, padded, pcap, section
from tests.formats.logs import ARRIVAL, DEPARTURE, notices, read, refusal, saved

QUERY, ANSWER = ethernet(ip()), ethernet(ip("10.0.1.1", "10.0.0.1", ports=(53, 1000)))
EXCHANGE = pcap([(1, QUERY), (2, ARP), (3, ANSWER), (4, QUERY), (5, ethernet(ip(ports=(1, 2)))), (9, ANSWER)])
FILTERS = ("--arrivals-filter", "dst port 53", "--departures-filter", "src port 53")


def ends(*words):
    return [record[:2] for record in read(*words)]


def test_one_capture_is_both_ends(tmp_path):
    path = saved(tmp_path, EXCHANGE, "dns.pcap")
    expected = [(1, ARRIVAL), (3, DEPARTURE), (4, ARRIVAL), (9, DEPARTURE)]
    assert ends(path, *FILTERS) == ends("--arrivals", path, "--departures", path, *FILTERS) == expected
    assert ends(path, *FILTERS, "--packet-filter", "src host 10.0.0.1") == expected[::2]
    settings = saved(tmp_path, '[input]\narrivals_filter = "dst port 53"\ndepartures_filter = "src port 53"', "a.toml")
    assert ends(path, "--settings", settings) == expected
    for words in ([path], [path, *FILTERS[:2]], ["--arrivals", path, "--departures", path]):
        assert "--departures-filter" in refusal(*words)
    assert "only for packet captures" in refusal(saved(tmp_path, "time\n1\n"), *FILTERS)


def test_a_second_filter_does_not_replace_the_first(tmp_path, capsys):
    with pytest.raises(SystemExit):
        read(saved(tmp_path, EXCHANGE), "--packet-filter", "dst port 53", "--packet-filter", "src port 53")
    assert "--arrivals-filter 'dst port 53' --departures-filter 'src port 53'" in capsys.readouterr().err


def tcp(flags, port=80, data=b"", options=b""):
    segment = struct.pack("!HHIIBBHHH", 40000, port, 0, 0, 5 << 4, flags, 0, 0, 0) + data
    header = ip(protocol=6, options=options)[:-8]
    return ethernet(header[:2] + struct.pack("!H", len(header + segment)) + header[4:] + segment)


FRAMES = {
    "syn": tcp(0x02, options=bytes(4)),
    "synack": tcp(0x12, 443),
    "get": tcp(0x18, data=b"GET /"),
    "ping": ethernet(ip(protocol=1, ports=(8 << 8, 0))),
    "pong": bytes.fromhex("02000000000a 02000000000b") + ethernet(ip(protocol=1, ports=(0, 0)))[12:],
    "dns": ethernet(ip("192.168.7.1", "224.0.0.251")),
    "later": ethernet(ip(protocol=1, ports=(8 << 8, 0), fragment=9)),
    "arp": b"\xff" * 6 + ARP[6:],
}
# As tcpdump 4.99 answers them on these frames.
SELECTED = {
    "tcp[tcpflags] & tcp-syn != 0": "syn synack",
    "tcp[tcpflags] & (tcp-syn|tcp-ack) == tcp-syn": "syn",
    "(tcp[13]&0x12)=18": "synack",
    "tcp[tcpflags] == tcp-syn|tcp-ack or icmp[0] = 0": "synack pong",
    "not tcp[13] & 2 = 2 and tcp": "get",
    "tcp[((tcp[12:1] & 0xf0) >> 2):4] = 0x47455420": "get",
    "tcp port 80 and (((ip[2:2] - ((ip[0]&0xf)<<2)) - ((tcp[12]&0xf0)>>2)) != 0)": "get",
    "icmp[icmptype] == icmp-echo": "ping",
    "icmp[icmptype] != icmp-echo": "pong",
    "ip[6:2] & 0x1fff > 0": "later",
    "ether src 02:00:00:00:00:0b": "pong",
    "ether dst 2:0:0:0:0:b": "",
    "ether host 0200.0000.000a": "pong",
    "ether broadcast or ip multicast": "dns arp",
    "ether proto 0x0806": "arp",
    "port 53 or 80": "syn get dns",
    "tcp dst port (80 or https) and not port 443": "syn get",
    "dst port not 80 and tcp": "synack",
    "src host 10.9.9.9 or 192.168.7.1": "dns",
    "src and dst net 10": "syn synack get ping pong later",
    "net 192.168.0.0 mask 255.255.0.0": "dns",
    "ip proto \\icmp": "ping pong later",
    "greater 159": "get",
    "len - 100 <= 42 and udp": "dns",
}


@pytest.mark.parametrize("expression", SELECTED)
def test_filters_as_tcpdump_has_them(expression):
    rows = field_files.read(pcap(enumerate(FRAMES.values())), extra={"packet_filter": expression}).rows
    assert [list(FRAMES)[row.time] for row in rows] == SELECTED[expression].split()


def packets(*ticks, index=0):
    return b"".join(packet(tick, QUERY, index=index) for tick in ticks)


def detectors(content):
    return [row.detector for row in field_files.read(content, "edge.pcapng", ends="rows").rows]


def test_two_interfaces_of_one_name_are_two_detectors():
    merged = section() + interface(name="eth0") * 2 + packets(1, index=1) + packets(2)
    assert sorted(detectors(merged)) == ["edge/eth0", "edge/eth0#2"]


def test_files_joined_end_to_end_keep_their_names(tmp_path):
    def capture(name, *ticks):
        return section() + interface(name=name) + packets(*ticks)

    joined = capture("eth0", 1, 5) + capture("eth1", 2, 6)
    assert detectors(joined) == ["edge/eth0"] * 2 + ["edge/eth1"] * 2
    path = saved(tmp_path, joined, "edge.pcapng")
    assert [kind for _, kind in ends(path, "--from", "edge/eth0", "--to", "edge/eth1")] == [0, 1, 0, 1]
    assert detectors(capture("eth0", 1, 5) + capture("eth0", 2, 6)) == ["edge/eth0"] * 2 + ["edge/eth0#2"] * 2
    assert detectors(capture("eth0", 1, 5) + capture("eth0", 6, 9)) == [None] * 4


def test_the_direction_in_a_packets_flags(tmp_path):
    def flagged(tick, flags):
        options = struct.pack("<HH", 1, 3) + b"abc\0" + struct.pack("<HHI", 2, 4, flags) + bytes(4)
        return block(6, struct.pack("<5I", 0, 0, tick, len(QUERY), len(QUERY)) + padded(QUERY) + options)

    content = section() + interface() + flagged(1, 0b101) + flagged(2, 0b010)
    path, expected = saved(tmp_path, content, "edge.pcapng"), [(1000, ARRIVAL), (2000, DEPARTURE)]
    assert detectors(content) == ["edge/in", "edge/out"]
    assert ends(path, "--from", "edge/in", "--to", "edge/out") == expected
    assert ends(path, "--arrivals-filter", "inbound", "--departures-filter", "outbound") == expected


def test_an_unused_interface_of_an_unknown_link_type(tmp_path):
    header = section() + interface(name="a") + interface(name="b") + interface(link_type=220, name="usb")
    path = saved(tmp_path, header + packets(1) + packets(2, index=2) + packets(3, index=1), "edge.pcapng")
    words = (path, "--from", "edge/a", "--to", "edge/b")
    assert ends(*words) == [(1000, ARRIVAL), (3000, DEPARTURE)]
    assert "link type 220" in notices(*words)["link_type"]
    assert "link type 220" in refusal(path, "--from", "edge/a", "--to", "edge/usb")
