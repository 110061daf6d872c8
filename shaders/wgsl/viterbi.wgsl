// Soft-decision Viterbi decoding of S-CDMA's eight-state trellis code (6.2.8), in overlapping segments.
//
//   metric[n + 1][state] = min over the four branches into it of (metric[n][origin] + w[n]² |y[n] − nearest point|²)
//
// The nearest point is that of the branch's subset, and w is the weight of the symbol's interval. A class is the points
// whose column and row are given modulo 4, and each subset is one class or two. A class is a square lattice, so its nearest
// point is found on each axis alone. Distances are in cells, and a cell is 2 grid units wide.
//
// In: a burst's data symbols y. Out: in `side_info`, the label and the error at each step of the likeliest path. The
// twins are `spread/viterbi.rs`, `spread/subsets.rs`, and `choose_points` in `spread/trellis_bytes.rs`.
//
// A workgroup takes one burst, with a thread for each segment of it. Each is decoded with TRELLIS_OVERLAP of its
// neighbours' steps on either side, within which the survivors merge, so it needs nothing from the other threads.
#import dequeue
#import progress
#import slicer
#import trellis_bytes

const THREADS: u32 = TRELLIS_SEGMENTS;
// There are as many subsets as states.
const STATES: u32 = 8;
// A path metric's lowest bits name its state, so the minimum of several sums also names the state that gave it.
const STATE_BITS: u32 = 3;
const STATE_MASK: i32 = 7;
// The input bits that bring the encoder back to state 0.
const TAIL_BITS: u32 = 3;
// The branch metric of a subset that cannot have been sent.
const FORBIDDEN: i32 = i32(FORBIDDEN_COST);
const LARGEST_METRIC: i32 = 0x7FFFFFFF;
// Stands for a class that a subset lacks. The others are 4 × (column mod 4) + (row mod 4).
const NO_CLASS: u32 = 16;
// A branch metric counts at most this squared distance on each axis, in cells, so that one impulse cannot sway a path.
const MAX_SQUARED_DISTANCE: f32 = 16.0;
// Grid units² in a cell².
const CELL_AREA: f32 = 4.0;
// The path's squared errors are clipped to this, in grid units.
const MAX_PATH_ERROR: f32 = 8.0;

// The two classes of each subset.
var<private> subset_classes: array<vec2u, STATES>;
// The four branches into each state, each as the state that it leaves + STATES × its subset.
var<private> branches: array<vec4u, STATES>;

// For each residue modulo 4, the nearest column and the nearest row.
struct Nearest {
    columns: vec4f,
    rows: vec4f,
    squared_column_distances: vec4f,
    squared_row_distances: vec4f,
}

// One step's symbol.
struct StepInput {
    // In grid units.
    value: vec2f,
    // w.
    weight: f32,
}

fn load_trellis(framer: Framer) {
    // An entry of `tables` holds two states' branches, with a byte for each. Only its six lowest bits are in use.
    const BYTE_SHIFTS = vec4u(0, 8, 16, 24);
#unroll I 8
    subset_classes[$I] = vec2u(table_byte(framer.classes_at, 2 * $I), table_byte(framer.classes_at, 2 * $I + 1));
    branches[$I] = (vec4u(tables.entries[framer.branches_at + $I / 2][$I % 2]) >> BYTE_SHIFTS) & vec4u(63);
#end
}

fn input_of(job: Job, step: u32) -> StepInput {
    let place = side_info[job.side_info_at + step].place;
    return StepInput(
        work[job.symbols_at + job.params.preamble_symbols + place],
        side_info[job.side_info_at + place].weight,
    );
}

// index = residue + 4 × clamp(round((position − residue) / 4)), where position = (level + side − 1) / 2.
fn nearest(format: Format, value: vec2f) -> Nearest {
    let side = f32(format.side);
    let residues = vec4f(0.0, 1.0, 2.0, 3.0);
    let position = 0.5 * (value + side - 1.0);
    let last = vec4f(max(0.25 * side - 1.0, 0.0));
    let columns = residues + 4.0 * clamp(round(0.25 * (position.x - residues)), vec4f(), last);
    let rows = residues + 4.0 * clamp(round(0.25 * (position.y - residues)), vec4f(), last);
    let column_distances = position.x - columns;
    let row_distances = position.y - rows;
    return Nearest(columns, rows, column_distances * column_distances, row_distances * row_distances);
}

// Each subset's weighted squared distance from a step's symbol, with its STATE_BITS lowest bits clear.
//
// Outside the code's steps the encoder rests in state 0, and only subset 0 is sent. A negative step has wrapped.
fn branch_metrics_of(job: Job, step: u32, coded_steps: u32) -> array<i32, STATES> {
    var metrics = array(0, FORBIDDEN, FORBIDDEN, FORBIDDEN, FORBIDDEN, FORBIDDEN, FORBIDDEN, FORBIDDEN);
    if step < coded_steps {
        let input = input_of(job, step);
        let near = nearest(job.format, input.value);
        let scale = input.weight * input.weight * TRELLIS_COST_SCALE;
        let column_metrics = vec4i(min(near.squared_column_distances, vec4f(MAX_SQUARED_DISTANCE)) * scale) * i32(STATES);
        let row_metrics = vec4i(min(near.squared_row_distances, vec4f(MAX_SQUARED_DISTANCE)) * scale) * i32(STATES);
#unroll SUBSET 8
        {
            let classes = subset_classes[$SUBSET];
            let first_metric = column_metrics[classes.x / 4 % 4] + row_metrics[classes.x % 4];
            let second_metric = column_metrics[classes.y / 4 % 4] + row_metrics[classes.y % 4];
            let both = select(vec2i(FORBIDDEN), vec2i(first_metric, second_metric), classes < vec2u(NO_CLASS));
            metrics[$SUBSET] = min(both.x, both.y);
        }
#end
    }
    return metrics;
}

// Chooses the point of a step's symbol within its subset, and writes that point's label and error.
fn choose_point(job: Job, step: u32, subset: u32) {
    let input = input_of(job, step);
    let near = nearest(job.format, input.value);
    // A subset of one class tries it twice.
    let listed = subset_classes[subset];
    let classes = select(listed.xx, listed, listed < vec2u(NO_CLASS)) % NO_CLASS;
    let first_distance = near.squared_column_distances[classes.x / 4] + near.squared_row_distances[classes.x % 4];
    let second_distance = near.squared_column_distances[classes.y / 4] + near.squared_row_distances[classes.y % 4];
    let best = select(classes.x, classes.y, second_distance < first_distance);
    let grid_cell = u32(near.columns[best / 4]) * job.format.side + u32(near.rows[best % 4]);
    let label = cell_label(job.format, min(grid_cell, job.format.side * job.format.side - 1));
    let squared_error = CELL_AREA * min(first_distance, second_distance);
    // The label's lowest bits are the path's subset, even where the constellation has no such point.
    side_info[job.side_info_at + step].label = (label & ~(STATES - 1)) | subset;
    side_info[job.side_info_at + step].error = min(squared_error, MAX_PATH_ERROR) * input.weight;
}

// Runs through this thread's segment and both overlaps, and returns the best state at their end.
//
// From the segment's start on, each step leaves a word of survivors, with STATE_BITS for each state: the survivor's origin.
fn add_compare_select(job: Job, segment_steps: u32, survivors_at: u32) -> u32 {
    let bits = coded_bits(job.format);
    let coded_steps = 8 * trellis_coded_bytes(job.framer, job.coded_bytes) / bits + div_ceil(TAIL_BITS, bits);
    // Every metric starts at 0, with its state in the lowest bits.
    var metrics = array(0, 1, 2, 3, 4, 5, 6, 7);
    var least = 0;
    for (var done = 0u; done < segment_steps + 2 * TRELLIS_OVERLAP; done++) {
        var branch_metrics = branch_metrics_of(job, lid * segment_steps + done - TRELLIS_OVERLAP, coded_steps);
        var earlier_metrics = metrics;
        var survivors = 0;
        least = LARGEST_METRIC;
#unroll STATE 8
        {
            let origins = branches[$STATE] % STATES;
            let subsets = branches[$STATE] / STATES;
            let best = min(
                min(earlier_metrics[origins.x] + branch_metrics[subsets.x], earlier_metrics[origins.y] + branch_metrics[subsets.y]),
                min(earlier_metrics[origins.z] + branch_metrics[subsets.z], earlier_metrics[origins.w] + branch_metrics[subsets.w]),
            );
            survivors |= (best & STATE_MASK) << (STATE_BITS * $STATE);
            metrics[$STATE] = (best & ~STATE_MASK) | $STATE;
            least = min(least, metrics[$STATE]);
        }
#end
        if done >= TRELLIS_OVERLAP {
            atomicStore(&words[survivors_at + (done - TRELLIS_OVERLAP) * THREADS], u32(survivors));
        }
    }
    return u32(least & STATE_MASK);
}

// Follows the survivors back from `best_state`, and chooses the points of this thread's segment.
fn trace_back(job: Job, best_state: u32, segment_steps: u32, count: u32, survivors_at: u32) {
    var state = best_state;
    for (var left = segment_steps + TRELLIS_OVERLAP; left > 0; left--) {
        let survivors = atomicLoad(&words[survivors_at + (left - 1) * THREADS]);
        let origin = extractBits(survivors, STATE_BITS * state, STATE_BITS);
        let step = lid * segment_steps + left - 1;
        if left <= segment_steps && step < count {
            // One of the four branches leaves that origin, so the sum is its subset.
            let into_state = branches[state];
            let subsets = select(vec4u(), into_state / STATES, into_state % STATES == vec4u(origin));
            choose_point(job, step, dot(subsets, vec4u(1)) % STATES);
        }
        state = origin;
    }
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) workgroup_id: vec3u, invocation: Invocation) {
    begin(invocation);
    let assigned = dequeue(VITERBI_QUEUE, workgroup_id);
    if assigned.item == NOWHERE {
        return;
    }
    let job = jobs[assigned.item];
    let count = data_symbols(job);
    let segment_steps = div_ceil(count, THREADS);
    if load_progress(job).pass_state != EQUALIZED || lid * segment_steps >= count {
        return;
    }
    load_trellis(job.framer);
    // The threads' words of one step lie side by side.
    let survivors_at = job.survivors_at + lid;
    let best_state = add_compare_select(job, segment_steps, survivors_at);
    trace_back(job, best_state, segment_steps, count, survivors_at);
}
