// Channelize, last step: one band's matched filter and inverse transform for one block, into its ring.
// The list has four words for each band: its index, the carrier's phase at the first block, that phase's step, and
// the first block's place in the ring.
#import fft

const FFT_POINTS: u32 = 1536;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lid: u32) {
    if group_index(group) >= dispatch.count {
        return;
    }
    let block = group_index(group) % dispatch.blocks;
    let entry = dispatch.list_at + 4 * (group_index(group) / dispatch.blocks);
    let band = bands[tables[entry]];
    let size = band.inverse_size;
    // A size of 3 × 2^n is three transforms of every third bin, joined at the end.
    let part_log = firstTrailingBit(size);
    let parts = size >> part_log;
    for (var bin = lid; bin < size; bin += THREADS) {
        let source = extractBits(band.centre_bin + bin - select(0u, size, bin >= size / 2), 0u, dispatch.size_log);
        let value = work[dispatch.spectra_at + (block << dispatch.size_log) + source];
        points[fft_place(bin % parts, bin / parts, part_log)] = value * table_f32(band.response_at + bin);
    }
    fft(lid, size, part_log, 1.0);

    let hop = size - 2 * band.ring_margin;
    let phase = tables[entry + 1] + block * tables[entry + 2];
    for (var kept = lid; kept < hop; kept += THREADS) {
        let sample = band.ring_margin + kept;
        let at = extractBits(sample, 0u, part_log);
        var value = points[at];
        if parts == 3 {
            let twiddle = cis_turns(f32(sample) / f32(size));
            value += times(points[(1u << part_log) + at] + times(points[(2u << part_log) + at], twiddle), twiddle);
        }
        let turn = conj(cis_fixed(phase + sample * band.residual_step));
        rings[band.ring_at + ((tables[entry + 3] + block * hop + kept) & band.ring_mask)] = times(value, turn);
    }
}
