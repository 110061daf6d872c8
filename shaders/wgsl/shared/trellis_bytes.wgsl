// The bytes of a trellis-coded burst, from the labels that `viterbi.wgsl` chose.
#import bindings

// The symbols that carry a byte: steps of the trellis if it is `coded`, and else places among the data.
struct Carriers {
    coded: bool,
    first: u32,
    end: u32,
    bits: u32,
    // Bits of the last symbol that belong to the next byte.
    spare: u32,
}

fn has_trellis(job: Job) -> bool {
    return job.framer.trellis_period != 0;
}

fn data_symbols(job: Job) -> u32 {
    return job.params.symbols - job.params.preamble_symbols;
}

fn coded_bits(format: Format) -> u32 {
    return min(format.bits - 1, 2u);
}

// How many of the first `bytes` go to the coded bits.
fn coded_among(framer: Framer, bytes: u32) -> u32 {
    let rest = extractBits(framer.trellis_pattern, 0u, bytes % framer.trellis_period);
    return bytes / framer.trellis_period * countOneBits(framer.trellis_pattern) + countOneBits(rest);
}

fn carriers_of(job: Job, place: u32) -> Carriers {
    let coded = extractBits(job.framer.trellis_pattern, place % job.framer.trellis_period, 1u) != 0;
    let coded_before = coded_among(job.framer, place);
    let byte = select(place - coded_before, coded_before, coded);
    let bits = select(job.format.bits - 3, coded_bits(job.format), coded);
    let end = div_ceil(8 * byte + 8, bits);
    return Carriers(coded, 8 * byte / bits, end, bits, end * bits - 8 * byte - 8);
}

fn trellis_byte(job: Job, place: u32) -> u32 {
    let own = carriers_of(job, place);
    var bits = 0u;
    for (var index = own.first; index < own.end; index++) {
        var step = index;
        if !own.coded {
            step = cells[job.first_cell + index].step;
        }
        bits = (bits << own.bits) | extractBits(cells[job.first_cell + step].label, select(3u, 1u, own.coded), own.bits);
    }
    return (bits >> own.spare) & 0xFF;
}

// A wrong path lies further from the symbols than the right one, for as long as it lasts.
fn path_trust(job: Job, first: u32, end: u32) -> f32 {
    let near_first = max(first, 2u) - 2;
    let near_end = min(end + 2, data_symbols(job));
    var sum = 0.0;
    for (var step = near_first; step < near_end; step++) {
        sum += cells[job.first_cell + step].error;
    }
    return -0.5 * sum / f32(near_end - near_first);
}

fn trellis_reliability(job: Job, place: u32) -> f32 {
    let own = carriers_of(job, place);
    if own.coded {
        return path_trust(job, own.first, own.end);
    }
    var least = 0.0;
    for (var index = own.first; index < own.end; index++) {
        let step = cells[job.first_cell + index].step;
        least = min(least, path_trust(job, step, step + 1) - IMPULSE_PENALTY * (1.0 - cells[job.first_cell + index].weight));
    }
    return least;
}
