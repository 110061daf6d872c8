"""Turns a capture's UCDs and MAPs into the list of bursts that the C receiver is handed."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from capture import SPACING_HZ, SYMBOL_RATE_HZ, Capture, Failure, Opportunity

MAP, UCD = 3, 29
RANGING_IUCS = (3, 4)
BITS_PER_SYMBOL = {1: 2, 5: 6}  # By modulation TLV: QPSK and 64QAM.
TICK_COUNTS = 64  # A count of the master clock is also one baseband sample, half a symbol.
SHORTEST_DATA_BYTES = 16


@dataclass(frozen=True)
class Profile:
    bits_per_symbol: int
    parity_bytes: int
    codeword_bytes: int
    scrambler_seed: int
    trains: bool
    preamble: tuple[int, ...]  # The levels of I and Q in turn.
    guard_symbols: int
    shortened: bool

    def fill(self, room_symbols: int) -> tuple[int, int]:
        """The symbols and the coded bytes of the burst that fills a grant (DOCSIS 2.0 RFI 6.2.5)."""
        preamble_symbols = len(self.preamble) // 2
        coded_bytes = (room_symbols - preamble_symbols - self.guard_symbols) * self.bits_per_symbol // 8
        rest = coded_bytes % self.codeword_bytes
        if not self.shortened or rest < SHORTEST_DATA_BYTES + self.parity_bytes:
            coded_bytes -= rest
        return preamble_symbols - (-8 * coded_bytes // self.bits_per_symbol), coded_bytes


@dataclass(frozen=True)
class Channel:
    half_spacings: int  # From the feed's centre.
    minislot_counts: int
    profiles: dict[int, Profile]


@dataclass(frozen=True)
class Burst:
    opportunity: Opportunity
    sid: int
    profile: Profile
    start: int
    symbols: int
    coded_bytes: int


def messages(pcap: Path) -> Iterator[tuple[int, bytes]]:
    """The type and the payload of each management message."""
    data, at = pcap.read_bytes(), 24
    while at < len(data):
        (length,) = struct.unpack_from("<I", data, at + 8)
        frame = data[at + 16 : at + 16 + length]
        yield frame[24], frame[26:-4]
        at += 16 + length


def tlvs(data: bytes) -> Iterator[tuple[int, bytes]]:
    while data:
        yield data[0], data[2 : 2 + data[1]]
        data = data[2 + data[1] :]


def parse_profile(descriptor: bytes, superstring: bytes) -> Profile:
    field = {kind: int.from_bytes(value, "big") for kind, value in tlvs(descriptor[1:])}
    differential, scrambled, interleaved = field[2] == 1, field[11] == 1, field[12] != 1
    if field[1] not in BITS_PER_SYMBOL or differential or not scrambled or interleaved:
        raise Failure(f"IUC {descriptor[0]}: the peers take only plain, scrambled QPSK or 64QAM, not interleaved")
    bits = "".join(f"{byte:08b}" for byte in superstring)[field[4] : field[4] + field[3]]
    level = 12 if field[14] == 2 else 8
    return Profile(
        bits_per_symbol=BITS_PER_SYMBOL[field[1]],
        parity_bytes=2 * field[5],
        codeword_bytes=field[6] + 2 * field[5],
        scrambler_seed=field[7] >> 1,
        trains=descriptor[0] in RANGING_IUCS,
        preamble=tuple(level if bit == "1" else -level for bit in bits),
        guard_symbols=field[9],
        shortened=field[10] == 2,
    )


def parse_ucd(payload: bytes, centre_hz: int) -> Channel:
    fields = list(tlvs(payload[4:]))
    field = dict(fields)
    half_spacings, rest_hz = divmod(int.from_bytes(field[2], "big") - centre_hz, SPACING_HZ // 2)
    if field[1][0] * 160_000 != SYMBOL_RATE_HZ or rest_hz or half_spacings % 2 == 0:
        raise Failure(f"channel {payload[0]}: the peers take only 5.12 Msym/s, on full-port's grid")
    superstring = field[3] + field.get(6, b"")
    profiles = {value[0]: parse_profile(value, superstring) for kind, value in fields if kind == 5}
    return Channel(half_spacings, payload[2] * TICK_COUNTS, profiles)


def parse_map(payload: bytes, channel: Channel, timestamp: int) -> Iterator[Burst]:
    (first,) = struct.unpack_from(">I", payload, 4)
    for element, following in pairwise(struct.unpack_from(f">{payload[2]}I", payload, 16)):
        sid, iuc, offset = element >> 18, element >> 14 & 15, element & 0x3FFF
        minislots = (following & 0x3FFF) - offset
        if sid != 0 and minislots > 0:
            profile = channel.profiles[iuc]
            start = ((first + offset) * channel.minislot_counts - timestamp) % 2**32
            symbols, coded_bytes = profile.fill(minislots * channel.minislot_counts // 2)
            yield Burst((payload[0], first + offset), sid, profile, start, symbols, coded_bytes)


class Schedule:
    def __init__(self, capture: Capture) -> None:
        centre_hz, timestamp = capture.tuning()
        self.channels: dict[int, Channel] = {}
        self.bursts: list[Burst] = []
        for kind, payload in messages(capture.file("plan.pcap")):
            if kind == UCD:
                self.channels[payload[0]] = parse_ucd(payload, centre_hz)
            elif kind == MAP:
                self.bursts += parse_map(payload, self.channels[payload[0]], timestamp)
        if not self.bursts:
            raise Failure("the capture is too short to hold a burst")
        self.bursts.sort(key=lambda burst: burst.start + 2 * burst.symbols)

    def write(self, path: Path) -> None:
        """Writes what liquid/schedule.c reads."""
        channels = {channel_id: index for index, channel_id in enumerate(self.channels)}
        profiles: dict[Profile, int] = {}
        modems: dict[tuple[int, int], int] = {}
        bursts = []
        for burst in self.bursts:
            channel = channels[burst.opportunity[0]]
            profile = profiles.setdefault(burst.profile, len(profiles))
            modem = modems.setdefault((channel, burst.sid), len(modems))
            bursts.append([burst.start, channel, profile, modem, burst.symbols, burst.coded_bytes])
        rows = [
            [len(channels), len(profiles), len(modems), len(bursts)],
            [channel.half_spacings for channel in self.channels.values()],
        ]
        for each in profiles:
            rows.append([each.bits_per_symbol, each.parity_bytes, each.codeword_bytes, each.scrambler_seed])
            rows.append([int(each.trains), len(each.preamble) // 2, *each.preamble])
        path.write_text("".join(" ".join(map(str, row)) + "\n" for row in rows + bursts))

    def frames_in(self, output: Path) -> Iterator[tuple[Opportunity, bytes]]:
        """Reads what the C receiver wrote. Each burst of full-port holds one MAC frame, then padding."""
        with output.open("rb") as file:
            for burst in self.bursts:
                (length,) = struct.unpack("=I", file.read(4))
                if data := file.read(length):
                    yield burst.opportunity, data[: 6 + int.from_bytes(data[2:4], "big")]
