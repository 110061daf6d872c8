"""Turns a capture's UCDs and MAPs into the list of bursts that the C receiver reads.

Clause and table numbers are those of the DOCSIS 2.0 RFI.
"""

import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from itertools import pairwise
from pathlib import Path

from capture import CHANNEL_SPACING_HZ, SYMBOL_RATE_HZ, Capture, ComparisonError, Opportunity

PCAP_FILE_HEADER_BYTES = 24
PCAP_RECORD_HEADER_BYTES = 16
PCAP_LENGTH_OFFSET = 8  # In a record's header.

MAC_HEADER_BYTES = 6
# Offsets in the frame of a management message.
MESSAGE_TYPE_OFFSET = 24
PAYLOAD_OFFSET = 26
CRC_BYTES = 4
MAP_TYPE = 3
UCD_TYPE = 29
# Offsets in the payload of a MAP.
MAP_START_OFFSET = 4
MAP_ELEMENTS_OFFSET = 16

NULL_SID = 0
RANGING_IUCS = (3, 4)
BITS_PER_SYMBOL = {1: 2, 5: 6}  # By modulation type: QPSK and 64QAM.
BASE_SYMBOL_RATE_HZ = 160_000
COUNTS_PER_TIMEBASE_TICK = 64
SAMPLES_PER_SYMBOL = 2  # So a count of the master clock is also one baseband sample.
MIN_CODEWORD_DATA_BYTES = 16
# The preamble's amplitude on each axis, where 64QAM's outermost level is 14.
QPSK0_LEVEL = 8
QPSK1_LEVEL = 12


class ChannelTlv(IntEnum):
    """Table 8-18."""

    MODULATION_RATE = 1
    FREQUENCY = 2
    PREAMBLE_PATTERN = 3
    BURST_DESCRIPTOR = 5
    EXTENDED_PREAMBLE_PATTERN = 6


class BurstTlv(IntEnum):
    """Table 8-19."""

    MODULATION_TYPE = 1
    DIFFERENTIAL_ENCODING = 2
    PREAMBLE_LENGTH = 3
    PREAMBLE_OFFSET = 4
    FEC_T = 5
    FEC_K = 6
    SCRAMBLER_SEED = 7
    GUARD_TIME = 9
    LAST_CODEWORD_LENGTH = 10
    SCRAMBLER = 11
    INTERLEAVER_DEPTH = 12
    PREAMBLE_TYPE = 14


# Values of those TLVs.
ON = 1
LAST_CODEWORD_SHORTENED = 2
INTERLEAVER_OFF = 1
PREAMBLE_QPSK1 = 2


@dataclass(frozen=True)
class BurstProfile:
    bits_per_symbol: int
    parity_bytes: int
    codeword_bytes: int
    scrambler_seed: int
    trains_equalizer: bool
    preamble: tuple[int, ...]  # The levels of I and Q in turn.
    guard_symbols: int
    shortens_last_codeword: bool

    @property
    def preamble_symbols(self) -> int:
        return len(self.preamble) // 2

    def burst_size(self, grant_symbols: int) -> tuple[int, int]:
        """The symbols and the coded bytes of the burst that fills a grant (6.2.5)."""
        coded_bytes = (grant_symbols - self.preamble_symbols - self.guard_symbols) * self.bits_per_symbol // 8
        last_codeword_bytes = coded_bytes % self.codeword_bytes
        if not self.shortens_last_codeword or last_codeword_bytes < MIN_CODEWORD_DATA_BYTES + self.parity_bytes:
            coded_bytes -= last_codeword_bytes
        data_symbols = math.ceil(8 * coded_bytes / self.bits_per_symbol)
        return self.preamble_symbols + data_symbols, coded_bytes


@dataclass(frozen=True)
class Channel:
    offset_half_spacings: int  # From the feed's centre, in halves of the channel spacing.
    counts_per_minislot: int
    profiles: dict[int, BurstProfile]  # By IUC.


@dataclass(frozen=True)
class MapElement:
    sid: int
    iuc: int
    offset_minislots: int


@dataclass(frozen=True)
class Burst:
    opportunity: Opportunity
    sid: int
    profile: BurstProfile
    start_sample: int
    symbols: int
    coded_bytes: int


def messages(pcap: Path) -> Iterator[tuple[int, bytes]]:
    """The type and the payload of each management message."""
    data = pcap.read_bytes()
    record_start = PCAP_FILE_HEADER_BYTES
    while record_start < len(data):
        (length,) = struct.unpack_from("<I", data, record_start + PCAP_LENGTH_OFFSET)
        frame_start = record_start + PCAP_RECORD_HEADER_BYTES
        frame = data[frame_start : frame_start + length]
        yield frame[MESSAGE_TYPE_OFFSET], frame[PAYLOAD_OFFSET:-CRC_BYTES]
        record_start = frame_start + length


def tlvs(data: bytes) -> Iterator[tuple[int, bytes]]:
    """The type and the value of each TLV."""
    while data:
        tlv_type, length = data[:2]
        yield tlv_type, data[2 : 2 + length]
        data = data[2 + length :]


def parse_profile(descriptor: bytes, superstring: bytes) -> BurstProfile:
    iuc = descriptor[0]
    field = {tlv_type: int.from_bytes(value, "big") for tlv_type, value in tlvs(descriptor[1:])}
    is_differential = field[BurstTlv.DIFFERENTIAL_ENCODING] == ON
    is_scrambled = field[BurstTlv.SCRAMBLER] == ON
    is_interleaved = field[BurstTlv.INTERLEAVER_DEPTH] != INTERLEAVER_OFF
    if field[BurstTlv.MODULATION_TYPE] not in BITS_PER_SYMBOL or is_differential or not is_scrambled or is_interleaved:
        raise ComparisonError(f"IUC {iuc}: the peers take only plain, scrambled QPSK or 64QAM, not interleaved")
    superstring_bits = "".join(f"{byte:08b}" for byte in superstring)
    first_bit = field[BurstTlv.PREAMBLE_OFFSET]
    preamble_bits = superstring_bits[first_bit : first_bit + field[BurstTlv.PREAMBLE_LENGTH]]
    level = QPSK1_LEVEL if field[BurstTlv.PREAMBLE_TYPE] == PREAMBLE_QPSK1 else QPSK0_LEVEL
    parity_bytes = 2 * field[BurstTlv.FEC_T]
    return BurstProfile(
        bits_per_symbol=BITS_PER_SYMBOL[field[BurstTlv.MODULATION_TYPE]],
        parity_bytes=parity_bytes,
        codeword_bytes=field[BurstTlv.FEC_K] + parity_bytes,
        scrambler_seed=field[BurstTlv.SCRAMBLER_SEED] >> 1,  # Its 15 bits are left-justified.
        trains_equalizer=iuc in RANGING_IUCS,
        preamble=tuple(level if bit == "1" else -level for bit in preamble_bits),
        guard_symbols=field[BurstTlv.GUARD_TIME],
        shortens_last_codeword=field[BurstTlv.LAST_CODEWORD_LENGTH] == LAST_CODEWORD_SHORTENED,
    )


def parse_ucd(payload: bytes, centre_hz: int) -> Channel:
    channel_id, _change_count, minislot_ticks, _downstream_id = payload[:4]
    fields = list(tlvs(payload[4:]))
    field = dict(fields)
    symbol_rate_hz = field[ChannelTlv.MODULATION_RATE][0] * BASE_SYMBOL_RATE_HZ
    offset_hz = int.from_bytes(field[ChannelTlv.FREQUENCY], "big") - centre_hz
    offset_half_spacings, off_grid_hz = divmod(offset_hz, CHANNEL_SPACING_HZ // 2)
    if symbol_rate_hz != SYMBOL_RATE_HZ or off_grid_hz or offset_half_spacings % 2 == 0:
        raise ComparisonError(f"channel {channel_id}: the peers take only 5.12 Msym/s, on full-port's grid")
    superstring = field[ChannelTlv.PREAMBLE_PATTERN] + field.get(ChannelTlv.EXTENDED_PREAMBLE_PATTERN, b"")
    descriptors = [value for tlv_type, value in fields if tlv_type == ChannelTlv.BURST_DESCRIPTOR]
    profiles = {descriptor[0]: parse_profile(descriptor, superstring) for descriptor in descriptors}
    return Channel(offset_half_spacings, minislot_ticks * COUNTS_PER_TIMEBASE_TICK, profiles)


def parse_map_element(word: int) -> MapElement:
    """An information element is 14 bits of SID, 4 of IUC and 14 of offset."""
    return MapElement(sid=word >> 18, iuc=(word >> 14) & 0xF, offset_minislots=word & 0x3FFF)


def parse_map(payload: bytes, channel: Channel, first_sample_timestamp: int) -> Iterator[Burst]:
    channel_id, _ucd_count, element_count = payload[:3]
    (start_minislot,) = struct.unpack_from(">I", payload, MAP_START_OFFSET)
    words = struct.unpack_from(f">{element_count}I", payload, MAP_ELEMENTS_OFFSET)
    for element, following in pairwise(map(parse_map_element, words)):
        length_minislots = following.offset_minislots - element.offset_minislots
        if element.sid != NULL_SID and length_minislots > 0:
            profile = channel.profiles[element.iuc]
            minislot = start_minislot + element.offset_minislots
            start_sample = (minislot * channel.counts_per_minislot - first_sample_timestamp) % 2**32
            grant_symbols = length_minislots * channel.counts_per_minislot // SAMPLES_PER_SYMBOL
            symbols, coded_bytes = profile.burst_size(grant_symbols)
            yield Burst((channel_id, minislot), element.sid, profile, start_sample, symbols, coded_bytes)


class Schedule:
    """A capture's channels by their IDs, and its bursts in the order in which they end."""

    def __init__(self, capture: Capture) -> None:
        centre_hz, timestamp = capture.tuning()
        self.channels: dict[int, Channel] = {}
        self.bursts: list[Burst] = []
        for message_type, payload in messages(capture.file("plan.pcap")):
            if message_type == UCD_TYPE:
                channel_id = payload[0]
                self.channels[channel_id] = parse_ucd(payload, centre_hz)
            elif message_type == MAP_TYPE:
                channel_id = payload[0]
                self.bursts += parse_map(payload, self.channels[channel_id], timestamp)
        if not self.bursts:
            raise ComparisonError("the capture is too short to hold a burst")
        self.bursts.sort(key=lambda burst: burst.start_sample + SAMPLES_PER_SYMBOL * burst.symbols)

    def write(self, path: Path) -> None:
        """Writes the rows of numbers that liquid/schedule.c reads: the counts, the channels, profiles and bursts."""
        channel_indices = {channel_id: index for index, channel_id in enumerate(self.channels)}
        # Profiles and modems are numbered in the order of their first use.
        profile_indices: dict[BurstProfile, int] = {}
        modem_indices: dict[tuple[int, int], int] = {}
        burst_rows = []
        for burst in self.bursts:
            channel_id, _minislot = burst.opportunity
            channel_index = channel_indices[channel_id]
            profile_index = profile_indices.setdefault(burst.profile, len(profile_indices))
            modem_index = modem_indices.setdefault((channel_id, burst.sid), len(modem_indices))
            burst_rows.append(
                [burst.start_sample, channel_index, profile_index, modem_index, burst.symbols, burst.coded_bytes]
            )
        rows = [
            [len(channel_indices), len(profile_indices), len(modem_indices), len(burst_rows)],
            [channel.offset_half_spacings for channel in self.channels.values()],
        ]
        for profile in profile_indices:
            rows.append([profile.bits_per_symbol, profile.parity_bytes, profile.codeword_bytes, profile.scrambler_seed])
            rows.append([int(profile.trains_equalizer), profile.preamble_symbols, *profile.preamble])
        path.write_text("".join(" ".join(map(str, row)) + "\n" for row in rows + burst_rows))

    def frames_in(self, output: Path) -> Iterator[tuple[Opportunity, bytes]]:
        """Reads what the C receiver wrote. Each burst of full-port holds one MAC frame, then padding."""
        with output.open("rb") as file:
            for burst in self.bursts:
                (decoded_bytes,) = struct.unpack("=I", file.read(4))
                if data := file.read(decoded_bytes):
                    length_field = int.from_bytes(data[2:4], "big")
                    yield burst.opportunity, data[: MAC_HEADER_BYTES + length_field]
