// How a spread burst lies in its frames.
//
// A frame has a row for each code, and a column for each spreading interval of CODES chips. A burst's rows in one frame
// are a *part*. The clauses that the S-CDMA stages cite are those of the DOCSIS 2.0 RFI specification.
#import bindings

const CODES: u32 = 128;

// A burst's rows in one frame. They are counted from the burst's first row.
struct Part {
    // In `work`: the frame's despread symbols.
    rows_at: u32,
    // In `work`: the errors of the decisions on them.
    errors_at: u32,
    // Its first row.
    first: u32,
    // One past its last row.
    end: u32,
    // Added to one of its rows, with wrapping, this gives the frame's row.
    offset: u32,
}

// The number of frames that a burst touches.
fn part_count(job: Job) -> u32 {
    return div_ceil(job.first_row + job.params.symbols / job.framer.intervals, job.framer.active_rows);
}

fn part_of(job: Job, nth_frame: u32) -> Part {
    let framer = job.framer;
    // The active rows of the frames before, from the burst's first frame on.
    let earlier_rows = nth_frame * framer.active_rows;
    let first = max(earlier_rows, job.first_row) - job.first_row;
    let end = min(job.params.symbols / framer.intervals, earlier_rows + framer.active_rows - job.first_row);
    let offset = job.first_row + CODES - framer.active_rows - earlier_rows;
    let frame = job.first_frame + nth_frame;
    return Part(frames[frame].rows_at, frames[frame].errors_at, first, end, offset);
}

// The index of one of the burst's symbols among its frame's symbols, and among their errors.
fn index_in_frame(part: Part, interval: u32, row: u32) -> u32 {
    return interval * CODES + row + part.offset;
}
