"""GNU Radio's stock blocks on a full-port capture. Prints the CPU time of the running flowgraph as JSON.

Usage: flowgraph.py STEM SECONDS
"""

import itertools
import json
import math
import sys
import time
from array import array
from pathlib import Path
from typing import Any

from gnuradio import blocks, digital, gr
from gnuradio.filter import firdes, pfb_channelizer_ccf

from capture import CHANNEL_SPACING_HZ, SAMPLE_RATE_HZ, SYMBOL_RATE_HZ, Capture
from schedule import Schedule

BRANCHES = SAMPLE_RATE_HZ // CHANNEL_SPACING_HZ
PROTOTYPE_TAPS = 255
ROLL_OFF = 0.25
SAMPLES_PER_SYMBOL = 2
EQUALIZER_TAPS = 8
LMS_STEP_SIZE = 0.005
BITS_PER_SYMBOL = 6
LEVELS_PER_AXIS = 8
QAM64_MEAN_ENERGY = 42  # With levels of ±1, ±3, ±5 and ±7.
POWER_ESTIMATE_BYTES = 1 << 21
BUFFER_ITEMS = 32768
OUTPUT_LENGTH_TOLERANCE = 0.02


def qam64() -> Any:
    """A rectangular constellation of unit energy, which decides by sector and does not search for the nearest point."""
    levels = [(2 * index - (LEVELS_PER_AXIS - 1)) / QAM64_MEAN_ENERGY**0.5 for index in range(LEVELS_PER_AXIS)]
    points = [complex(i, q) for i in levels for q in levels]
    width = levels[1] - levels[0]
    rotational_symmetry = 4
    normalization = digital.constellation.NO_NORMALIZATION
    return digital.constellation_rect(
        points, [], rotational_symmetry, LEVELS_PER_AXIS, LEVELS_PER_AXIS, width, width, normalization
    )


def matched_filter(capture: Capture, channel_count: int) -> Any:
    """The root-raised-cosine taps. In place of an AGC, their gain brings the average channel to unit symbol energy."""
    with capture.file("sigmf-data").open("rb") as file:
        i_and_q = array("h", file.read(POWER_ESTIMATE_BYTES))
    feed_power = 2 * sum(part * part for part in i_and_q) / len(i_and_q)
    gain = (feed_power / channel_count) ** -0.5
    return firdes.root_raised_cosine(gain, SAMPLE_RATE_HZ, SYMBOL_RATE_HZ, ROLL_OFF, PROTOTYPE_TAPS)


def channel_chain(constellation: Any) -> list[Any]:
    """The blocks from one channel's baseband to its raw bytes."""
    timing = digital.symbol_sync_cc(
        detector_type=digital.TED_GARDNER,
        sps=SAMPLES_PER_SYMBOL,
        loop_bw=0.005,
        damping_factor=1.0,
        ted_gain=1.0,
        max_deviation=0.001,
        osps=1,
        slicer=None,
        interp_type=digital.IR_MMSE_8TAP,
    )
    lms = digital.adaptive_algorithm_lms(constellation, LMS_STEP_SIZE)
    equalizer = digital.linear_equalizer(num_taps=EQUALIZER_TAPS, sps=1, alg=lms)
    carrier = digital.constellation_receiver_cb(constellation, loop_bw=0.01, fmin=-0.01, fmax=0.01)
    packer = blocks.repack_bits_bb(BITS_PER_SYMBOL, 8, "", False, gr.GR_MSB_FIRST)
    return [timing, equalizer, carrier, packer]


def main(capture: Capture, duration_s: float) -> None:
    gr.logging().set_default_level(gr.log_levels.warn)
    # The channels lie halfway between the filter bank's centres, so the feed is first moved down by half a spacing.
    mixer = blocks.rotator_cc(-math.pi / BRANCHES)
    channels = Schedule(capture).channels.values()
    channel_branches = [(channel.offset_half_spacings - 1) // 2 % BRANCHES for channel in channels]
    samples = round(duration_s * SAMPLE_RATE_HZ)
    source = blocks.file_source(2 * gr.sizeof_short, str(capture.file("sigmf-data")), False, 0, samples)
    front_end = [source, blocks.interleaved_short_to_complex(True), mixer]
    commutator = blocks.stream_to_streams(gr.sizeof_gr_complex, BRANCHES)
    oversampling = SAMPLES_PER_SYMBOL * SYMBOL_RATE_HZ / CHANNEL_SPACING_HZ
    bank = pfb_channelizer_ccf(BRANCHES, matched_filter(capture, len(channel_branches)), oversampling)
    bank.set_channel_map(channel_branches)
    bank.set_tag_propagation_policy(gr.TPP_DONT)
    constellation = qam64().base()
    chains = [channel_chain(constellation) for _ in channel_branches]
    symbols = samples * SYMBOL_RATE_HZ // SAMPLE_RATE_HZ
    sinks = [blocks.vector_sink_b(vlen=1, reserve_items=symbols) for _ in channel_branches]

    graph = gr.top_block()
    graph.connect(*front_end, commutator)
    for branch in range(BRANCHES):
        graph.connect((commutator, branch), (bank, branch))
    for index, (chain, sink) in enumerate(zip(chains, sinks, strict=True)):
        graph.connect((bank, index), *chain, sink)
    for block in [commutator, bank, *itertools.chain.from_iterable(chains)]:
        block.set_min_output_buffer(BUFFER_ITEMS)
    for block in front_end:
        block.set_min_output_buffer(BUFFER_ITEMS * BRANCHES // 4)

    began_s = time.process_time()
    graph.run()
    cpu_s = time.process_time() - began_s

    output_bytes = [len(sink.data()) for sink in sinks]
    expected_bytes = duration_s * SYMBOL_RATE_HZ * BITS_PER_SYMBOL / 8
    if any(abs(length / expected_bytes - 1) > OUTPUT_LENGTH_TOLERANCE for length in output_bytes):
        sys.exit(f"the flowgraph gave {output_bytes} bytes, not {expected_bytes:.0f} a channel")
    print(json.dumps({"cpu_s": cpu_s, "version": gr.version()}))


if __name__ == "__main__":
    main(Capture(Path(sys.argv[1])), float(sys.argv[2]))
