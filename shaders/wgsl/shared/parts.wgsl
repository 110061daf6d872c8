// How a spread burst lies in its frames.
#import bindings

const CODES: u32 = 128;

// A burst's share of one frame. Rows are counted from the burst's first.
struct Part {
    // In `work`.
    rows_at: u32,
    errors_at: u32,
    first: u32,
    end: u32,
    // Added to one of those, with wrapping, gives the frame's row.
    offset: u32,
}

// The frames that it touches.
fn part_count(job: Job) -> u32 {
    return div_ceil(job.first_row + job.params.symbols / job.framer.intervals, job.framer.active_rows);
}

fn part_of(job: Job, nth_frame: u32) -> Part {
    let framer = job.framer;
    let passed = nth_frame * framer.active_rows;
    let end = min(job.params.symbols / framer.intervals, passed + framer.active_rows - job.first_row);
    let offset = job.first_row + CODES - framer.active_rows - passed;
    let frame = job.first_frame + nth_frame;
    return Part(frames[frame].rows_at, frames[frame].errors_at, max(passed, job.first_row) - job.first_row, end, offset);
}

// Where a row of the burst lies in its frame's rows, and in their errors.
fn cell_of(part: Part, interval: u32, row: u32) -> u32 {
    return interval * CODES + row + part.offset;
}
