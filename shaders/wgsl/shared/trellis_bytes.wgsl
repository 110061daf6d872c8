// The bytes of a trellis-coded burst, from the labels that `viterbi.wgsl` chose.
#import framer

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
    return job.framer_at != 0 && framer_of(job).period != 0;
}

fn carriers_of(job: Job, format: Format, place: u32) -> Carriers {
    let framer = framer_of(job);
    let coded = extractBits(framer.coded_pattern, place % framer.period, 1u) != 0;
    let byte = select(place - coded_among(framer, place), coded_among(framer, place), coded);
    let bits = select(format.bits - 3, coded_bits(format), coded);
    let end = div_ceil(8 * byte + 8, bits);
    return Carriers(coded, 8 * byte / bits, end, bits, end * bits - 8 * byte - 8);
}

fn trellis_byte(job: Job, format: Format, place: u32) -> u32 {
    let own = carriers_of(job, format, place);
    var bits = 0u;
    for (var index = own.first; index < own.end; index++) {
        let position = select(u32(work[marks_at(job) + index].y), index, own.coded);
        bits = (bits << own.bits) | extractBits(u32(work[chosen_at(job) + position].x), select(3u, 1u, own.coded), own.bits);
    }
    return (bits >> own.spare) & 0xFF;
}

// A wrong path lies further from the symbols than the right one, for as long as it lasts.
fn path_trust(job: Job, first: u32, end: u32) -> f32 {
    let near = vec2u(max(first, 2u) - 2, min(end + 2, data_symbols(job)));
    var sum = 0.0;
    for (var position = near.x; position < near.y; position++) {
        sum += work[chosen_at(job) + position].y;
    }
    return -0.5 * sum / f32(near.y - near.x);
}

fn trellis_reliability(job: Job, format: Format, place: u32) -> f32 {
    let own = carriers_of(job, format, place);
    if own.coded {
        return path_trust(job, own.first, own.end);
    }
    var least = 0.0;
    for (var index = own.first; index < own.end; index++) {
        let mark = work[marks_at(job) + index];
        least = min(least, path_trust(job, u32(mark.y), u32(mark.y) + 1) - IMPULSE_PENALTY * (1.0 - mark.x));
    }
    return least;
}
