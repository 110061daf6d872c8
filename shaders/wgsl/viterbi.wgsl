// Viterbi: the likeliest label of each symbol of a trellis code. Each thread decodes one segment of the burst, with some
// of its neighbours on both sides, so it needs nothing from them.
#import dequeue
#import progress
#import slicer
#import trellis_bytes

const THREADS: u32 = TRELLIS_SEGMENTS;
const STATES: u32 = 8;
const FORBIDDEN: i32 = i32(FORBIDDEN_COST);

var<private> subset_classes: array<vec2u, STATES>;
// For each state, the four ways into it: the state before, and above it the subset.
var<private> branches: array<vec4u, STATES>;

// For each class of column and of row: the nearest one, and the squared distance to it in cells.
struct Nearest {
    cells: mat2x4f,
    squares: mat2x4f,
}

fn nearest(format: Format, value: vec2f) -> Nearest {
    let side = f32(format.side);
    let classes = vec4f(0.0, 1.0, 2.0, 3.0);
    let place = 0.5 * (value + side - 1.0);
    let last = vec4f(max(0.25 * side - 1.0, 0.0));
    let columns = classes + 4.0 * clamp(round(0.25 * (place.x - classes)), vec4f(), last);
    let rows = classes + 4.0 * clamp(round(0.25 * (place.y - classes)), vec4f(), last);
    return Nearest(mat2x4f(columns, rows), mat2x4f((place.x - columns) * (place.x - columns), (place.y - rows) * (place.y - rows)));
}

// One that the subset lacks is 16.
fn classes_of(framer: Framer, subset: u32) -> vec2u {
    return vec2u(table_byte(framer.classes_at, 2 * subset), table_byte(framer.classes_at, 2 * subset + 1));
}

// (I, Q, weight)
fn input_of(job: Job, position: u32) -> vec3f {
    let place = cells[job.first_cell + position].place;
    return vec3f(work[job.symbols_at + job.params.preamble_symbols + place], cells[job.first_cell + place].weight);
}

// The cost of each subset, with its three lowest bits clear. Outside the code only subset 0 is sent.
fn costs_of(job: Job, position: u32, coded: u32) -> array<i32, STATES> {
    var costs = array(0, FORBIDDEN, FORBIDDEN, FORBIDDEN, FORBIDDEN, FORBIDDEN, FORBIDDEN, FORBIDDEN);
    if position < coded {
        let input = input_of(job, position);
        let squares = nearest(job.format, input.xy).squares;
        let scale = input.z * input.z * TRELLIS_COST_SCALE;
        let across = vec4i(min(squares[0], vec4f(16.0)) * scale) * 8;
        let up = vec4i(min(squares[1], vec4f(16.0)) * scale) * 8;
#unroll SUBSET 8
        {
            let classes = subset_classes[$SUBSET];
            let both = vec2i(across[classes.x / 4 % 4] + up[classes.x % 4], across[classes.y / 4 % 4] + up[classes.y % 4]);
            let allowed = select(vec2i(FORBIDDEN), both, classes < vec2u(16));
            costs[$SUBSET] = min(allowed.x, allowed.y);
        }
#end
    }
    return costs;
}

fn load_trellis(framer: Framer) {
#unroll STATE 8
    subset_classes[$STATE] = classes_of(framer, $STATE);
    branches[$STATE] = (vec4u(tables.entries[framer.branches_at + $STATE / 2][$STATE % 2]) >> vec4u(0, 8, 16, 24)) & vec4u(63);
#end
}

// Picks the symbol's point within its subset.
fn choose_point(job: Job, position: u32, subset: u32) {
    let input = input_of(job, position);
    let near = nearest(job.format, input.xy);
    let named = subset_classes[subset];
    let classes = select(named.xx, named, named < vec2u(16)) % 16;
    let errors = vec2f(near.squares[0][classes.x / 4] + near.squares[1][classes.x % 4], near.squares[0][classes.y / 4] + near.squares[1][classes.y % 4]);
    let best = select(classes.x, classes.y, errors.y < errors.x);
    let cell = u32(near.cells[0][best / 4]) * job.format.side + u32(near.cells[1][best % 4]);
    let label = cell_label(job.format, min(cell, job.format.side * job.format.side - 1));
    cells[job.first_cell + position].label = (label & ~7u) | subset;
    cells[job.first_cell + position].error = min(4.0 * min(errors.x, errors.y), 8.0) * input.z;
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, invocation: Invocation) {
    begin(invocation);
    let assigned = dequeue(VITERBI_QUEUE, group);
    if assigned.item == NOWHERE {
        return;
    }
    let job = jobs[assigned.item];
    let count = data_symbols(job);
    let segment = div_ceil(count, THREADS);
    if load_progress(job).stage != EQUALIZED || lid * segment >= count {
        return;
    }
    load_trellis(job.framer);
    let coded = 8 * coded_among(job.framer, job.coded_bytes) / coded_bits(job.format) + div_ceil(3, coded_bits(job.format));
    let survivors_at = job.survivors_at + lid;

    // A metric's three lowest bits name its state, so the least of several sums tells where it came from.
    var metrics = array(0, 1, 2, 3, 4, 5, 6, 7);
    var least = 0;
    for (var taken = 0u; taken < segment + 2 * TRELLIS_OVERLAP; taken++) {
        var costs = costs_of(job, lid * segment + taken - TRELLIS_OVERLAP, coded);
        var before = metrics;
        var packed = 0;
        least = 0x7FFFFFFF;
#unroll STATE 8
        {
            let origins = branches[$STATE] % 8;
            let subsets = branches[$STATE] / 8;
            let best = min(
                min(before[origins.x] + costs[subsets.x], before[origins.y] + costs[subsets.y]),
                min(before[origins.z] + costs[subsets.z], before[origins.w] + costs[subsets.w]),
            );
            packed |= (best & 7) << (3 * $STATE);
            metrics[$STATE] = (best & ~7) | $STATE;
            least = min(least, metrics[$STATE]);
        }
#end
        if taken >= TRELLIS_OVERLAP {
            atomicStore(&words[survivors_at + (taken - TRELLIS_OVERLAP) * THREADS], u32(packed));
        }
    }

    var state = u32(least & 7);
    for (var left = segment + TRELLIS_OVERLAP; left > 0; left--) {
        let before = extractBits(atomicLoad(&words[survivors_at + (left - 1) * THREADS]), 3 * state, 3u);
        let position = lid * segment + left - 1;
        if left <= segment && position < count {
            let ways = branches[state];
            choose_point(job, position, dot(select(vec4u(), ways / 8, ways % 8 == vec4u(before)), vec4u(1)) % STATES);
        }
        state = before;
    }
}
