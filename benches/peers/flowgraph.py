"""GNU Radio's stock blocks on a full-port capture. Prints the CPU time of the running flowgraph as JSON.

Usage: flowgraph.py STEM SECONDS
"""

import json
import math
import sys
import time
from array import array
from pathlib import Path
from typing import Any

from gnuradio import blocks, digital, gr
from gnuradio.filter import firdes, pfb_channelizer_ccf

from capture import SAMPLE_RATE_HZ, SPACING_HZ, SYMBOL_RATE_HZ, Capture
from schedule import Schedule

BRANCHES = SAMPLE_RATE_HZ // SPACING_HZ
PROTOTYPE_TAPS = 255
EQUALIZER_TAPS = 8
BUFFER_ITEMS = 32768


def qam64() -> Any:
    """A rectangular constellation, which decides by sector and searches nothing."""
    levels = [(2 * index - 7) / 42**0.5 for index in range(8)]
    points = [complex(i, q) for i in levels for q in levels]
    width = levels[1] - levels[0]
    return digital.constellation_rect(points, [], 4, 8, 8, width, width, digital.constellation.NO_NORMALIZATION)


def matched_filter(capture: Capture, channel_count: int) -> Any:
    """With the gain that brings the average channel's symbols to unit energy, in place of an AGC."""
    with capture.file("sigmf-data").open("rb") as file:
        parts = array("h", file.read(1 << 21))
    gain = (2 * sum(part * part for part in parts) / len(parts) / channel_count) ** -0.5
    return firdes.root_raised_cosine(gain, SAMPLE_RATE_HZ, SYMBOL_RATE_HZ, 0.25, PROTOTYPE_TAPS)


def channel_chain(constellation: Any) -> list[Any]:
    timing = digital.symbol_sync_cc(digital.TED_GARDNER, 2, 0.005, 1.0, 1.0, 0.001, 1, None, digital.IR_MMSE_8TAP)
    equalizer = digital.linear_equalizer(EQUALIZER_TAPS, 1, digital.adaptive_algorithm_lms(constellation, 0.005))
    carrier = digital.constellation_receiver_cb(constellation, 0.01, -0.01, 0.01)
    return [timing, equalizer, carrier, blocks.repack_bits_bb(6, 8, "", False, gr.GR_MSB_FIRST)]


def main(capture: Capture, duration_s: float) -> None:
    gr.logging().set_default_level(gr.log_levels.warn)
    branches = [(each.half_spacings - 1) // 2 % BRANCHES for each in Schedule(capture).channels.values()]
    samples = round(duration_s * SAMPLE_RATE_HZ)
    source = blocks.file_source(2 * gr.sizeof_short, str(capture.file("sigmf-data")), False, 0, samples)
    # The channels lie halfway between the bank's centres, so the feed is first moved down by half a spacing.
    front = [source, blocks.interleaved_short_to_complex(True), blocks.rotator_cc(-math.pi / BRANCHES)]
    split = blocks.stream_to_streams(gr.sizeof_gr_complex, BRANCHES)
    bank = pfb_channelizer_ccf(BRANCHES, matched_filter(capture, len(branches)), 2 * SYMBOL_RATE_HZ / SPACING_HZ)
    bank.set_channel_map(branches)
    bank.set_tag_propagation_policy(gr.TPP_DONT)
    constellation = qam64().base()
    chains = [channel_chain(constellation) for _ in branches]
    sinks = [blocks.vector_sink_b(1, samples // 20) for _ in branches]

    graph = gr.top_block()
    graph.connect(*front, split)
    for branch in range(BRANCHES):
        graph.connect((split, branch), (bank, branch))
    for index, (chain, sink) in enumerate(zip(chains, sinks, strict=True)):
        graph.connect((bank, index), *chain, sink)
    for block in [split, bank, *(block for chain in chains for block in chain)]:
        block.set_min_output_buffer(BUFFER_ITEMS)
    for block in front:
        block.set_min_output_buffer(BUFFER_ITEMS * BRANCHES // 4)

    began_s = time.process_time()
    graph.run()
    cpu_s = time.process_time() - began_s

    due_bytes = duration_s * SYMBOL_RATE_HZ * 6 / 8
    if any(abs(len(sink.data()) / due_bytes - 1) > 0.02 for sink in sinks):
        sys.exit(f"the flowgraph gave {[len(sink.data()) for sink in sinks]} bytes, not {due_bytes:.0f} a channel")
    print(json.dumps({"cpu_s": cpu_s, "version": gr.version()}))


if __name__ == "__main__":
    main(Capture(Path(sys.argv[1])), float(sys.argv[2]))
