// The bytes of a trellis-coded burst (6.2.8.1), and their reliabilities for GMD decoding.
//
//   label = uncoded bits, coded bits, parity bit   (the last three bits are its subset)
//
// The coded bits go in the order of the trellis's steps, and the uncoded bits in that of the data symbols. The trellis's
// pattern tells which of the two streams each byte is taken from. Here *coded* refers to the trellis code, and not to
// Reed-Solomon. A byte's reliability is:
//
//   a coded byte:     −½ × mean of the path's weighted squared errors, around the byte's steps
//   an uncoded byte:  min over its symbols of (the same around that symbol's step − IMPULSE_PENALTY × (1 − its weight))
//
// The path's errors serve because a wrong path lies further from the symbols than the right one, for as long as it lasts.
//
// In: the `side_info` that `viterbi.wgsl` filled. Out: a byte, or its reliability. The twins are
// `spread/trellis_bytes.rs` and `spread/reliability.rs`.
#import bindings

// A label's lowest bits, which name its subset. The lowest of all is the parity bit.
const SUBSET_BITS: u32 = 3;
const PARITY_BITS: u32 = 1;
// The steps on either side of a byte's own whose errors count with them.
const NEIGHBOUR_STEPS: u32 = 2;

// The symbols that hold a byte.
struct TrellisByteSymbols {
    // For a coded byte, `first` and `end` count steps of the trellis. Otherwise they count data symbols.
    is_coded: bool,
    first: u32,
    end: u32,
    // The bits that each symbol gives to the byte's stream.
    bits: u32,
    // The bits of the last symbol that belong to the next byte.
    surplus_bits: u32,
}

fn has_trellis(job: Job) -> bool {
    return job.framer.trellis_period != 0;
}

fn data_symbols(job: Job) -> u32 {
    return job.params.symbols - job.params.preamble_symbols;
}

// The coded bits in each symbol: two, or one for QPSK.
fn coded_bits(format: Format) -> u32 {
    return min(format.bits - PARITY_BITS, SUBSET_BITS - PARITY_BITS);
}

// How many of a burst's first `bytes` go through the trellis code.
fn trellis_coded_bytes(framer: Framer, bytes: u32) -> u32 {
    let last_period = extractBits(framer.trellis_pattern, 0u, bytes % framer.trellis_period);
    return bytes / framer.trellis_period * countOneBits(framer.trellis_pattern) + countOneBits(last_period);
}

fn symbols_of_trellis_byte(job: Job, byte: u32) -> TrellisByteSymbols {
    let is_coded = extractBits(job.framer.trellis_pattern, byte % job.framer.trellis_period, 1u) != 0;
    let coded_before = trellis_coded_bytes(job.framer, byte);
    let first_bit = 8 * select(byte - coded_before, coded_before, is_coded);
    let bits = select(job.format.bits - SUBSET_BITS, coded_bits(job.format), is_coded);
    let end = div_ceil(first_bit + 8, bits);
    return TrellisByteSymbols(is_coded, first_bit / bits, end, bits, end * bits - first_bit - 8);
}

// The burst's byte of this index, before descrambling.
fn trellis_byte(job: Job, byte: u32) -> u32 {
    let own = symbols_of_trellis_byte(job, byte);
    var bits = 0u;
    for (var index = own.first; index < own.end; index++) {
        var step = index;
        if !own.is_coded {
            step = side_info[job.side_info_at + index].step;
        }
        let lowest_bit = select(SUBSET_BITS, PARITY_BITS, own.is_coded);
        bits = (bits << own.bits) | extractBits(side_info[job.side_info_at + step].label, lowest_bit, own.bits);
    }
    return (bits >> own.surplus_bits) & 0xFF;
}

fn path_reliability(job: Job, first_step: u32, end_step: u32) -> f32 {
    let first = max(first_step, NEIGHBOUR_STEPS) - NEIGHBOUR_STEPS;
    let end = min(end_step + NEIGHBOUR_STEPS, data_symbols(job));
    var sum = 0.0;
    for (var step = first; step < end; step++) {
        sum += side_info[job.side_info_at + step].error;
    }
    return -0.5 * sum / f32(end - first);
}

// A byte's reliability, which is at most 0.
fn trellis_reliability(job: Job, byte: u32) -> f32 {
    let own = symbols_of_trellis_byte(job, byte);
    if own.is_coded {
        return path_reliability(job, own.first, own.end);
    }
    var least = 0.0;
    for (var place = own.first; place < own.end; place++) {
        let step = side_info[job.side_info_at + place].step;
        let impulse_penalty = IMPULSE_PENALTY * (1.0 - side_info[job.side_info_at + place].weight);
        least = min(least, path_reliability(job, step, step + 1) - impulse_penalty);
    }
    return least;
}
