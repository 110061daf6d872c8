// A frame job, as the dispatch's list holds it.
#import framer

const FRAME_WORDS: u32 = 14;

struct Frame {
    // In `work`.
    at: u32,
    // The jobs from the first to the last that use it.
    first_job: u32,
    end_job: u32,
    start: array<u32, 2>,
    drift: f32,
    // A byte for each interval.
    hops_at: u32,
}

fn frame_of(index: u32) -> Frame {
    let at = dispatch.list_at + index * FRAME_WORDS;
    return Frame(tables[at], tables[at + 1], tables[at + 2], array(tables[at + 3], tables[at + 4]), table_f32(at + 5), at + 6);
}

// The first chip, with EXCISION_MARGIN more before it.
fn chips_at(frame: Frame, framer: Framer) -> u32 {
    return row_at(frame.at, 2 * framer.intervals, EXCISION_MARGIN);
}
