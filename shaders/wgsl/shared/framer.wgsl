// How a spread burst lies in its frames, and where the frames and the burst's own notes lie in `work`.
#import format
#import room

const CODES: u32 = 128;
const STATES: u32 = 8;

// `receiver/gpu/src/spread.rs` writes it.
struct Framer {
    intervals: u32,
    active_rows: u32,
    // Codes that do not hop.
    fixed: u32,
    subframe_rows: u32,
    // Of the trellis's pattern of bytes; 0 with no trellis.
    period: u32,
    coded_pattern: u32,
    sequence_at: u32,
    // Bytes: each interval's turn, and each turn's interval.
    turns_at: u32,
    by_turn_at: u32,
    // A word for each state, with a byte for each way into it: the state before, and above it the subset.
    branches_at: u32,
    // Two bytes for each subset.
    classes_at: u32,
}

fn framer_of(job: Job) -> Framer {
    let at = job.framer_at;
    return Framer(
        tables[at], tables[at + 1], tables[at + 2], tables[at + 3], tables[at + 4], tables[at + 5],
        at + 6, at + 10, at + 18, at + 26, at + 34,
    );
}

// A frame starts with (what this pass does to it, the step of a subtraction) and (whether it is excised, 0).
const UNTOUCHED: u32 = 0;
const LOADED: u32 = 1;
const SUBTRACTED: u32 = 2;
const FRAME_HEADER: u32 = 2;

// Its rows follow, then the errors of their decisions, then two lines for chips and polynomials.
fn frame_length(framer: Framer) -> u32 {
    return FRAME_HEADER + 4 * (framer.intervals * CODES + EXCISION_MARGIN);
}

fn row_at(frame_at: u32, interval: u32, row: u32) -> u32 {
    return frame_at + FRAME_HEADER + interval * CODES + row;
}

// A burst's share of one frame. Rows are counted from the burst's first.
struct Part {
    frame_at: u32,
    first: u32,
    end: u32,
    // Added to one of those, with wrapping, gives the frame's row.
    offset: u32,
}

fn part_count(job: Job, framer: Framer) -> u32 {
    return div_ceil(job.first_row + job.plan.symbols / framer.intervals, framer.active_rows);
}

fn part_of(job: Job, framer: Framer, frame: u32) -> Part {
    let passed = frame * framer.active_rows;
    let end = min(job.plan.symbols / framer.intervals, passed + framer.active_rows - job.first_row);
    let offset = job.first_row + CODES - framer.active_rows - passed;
    return Part(job.frames_at + frame * frame_length(framer), max(passed, job.first_row) - job.first_row, end, offset);
}

fn data_symbols(job: Job) -> u32 {
    return job.plan.symbols - job.plan.preamble_symbols;
}

// A burst's notes start with (whether its rows are plainly empty, 0). Then each data symbol has (its interval's weight,
// its step in the trellis).
fn marks_at(job: Job) -> u32 {
    return job.notes_at + 1;
}

// With a trellis, each step has (its symbol's place, 0),
fn places_at(job: Job) -> u32 {
    return marks_at(job) + data_symbols(job);
}

// and (the label that was chosen, its weighted squared error). The survivors come last.
fn chosen_at(job: Job) -> u32 {
    return places_at(job) + data_symbols(job);
}

fn coded_bits(format: Format) -> u32 {
    return min(format.bits - 1, 2u);
}

// How many of the first `bytes` go to the coded bits.
fn coded_among(framer: Framer, bytes: u32) -> u32 {
    let rest = extractBits(framer.coded_pattern, 0u, bytes % framer.period);
    return bytes / framer.period * countOneBits(framer.coded_pattern) + countOneBits(rest);
}
