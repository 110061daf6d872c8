// Viterbi: the likeliest label of each symbol of a trellis code. Each thread decodes one segment of the burst, with some
// of its neighbours on both sides, so it needs nothing from them.
#import framer
#import together

const FORBIDDEN: i32 = i32(FORBIDDEN_COST);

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
    let place = u32(work[places_at(job) + position].x);
    return vec3f(work[job.room_at + job.plan.preamble_symbols + place], work[marks_at(job) + place].x);
}

// The cost of each subset, with its three lowest bits clear. Outside the code only subset 0 is sent.
fn costs_of(job: Job, format: Format, framer: Framer, position: u32, coded: u32) -> array<i32, STATES> {
    var costs = array(0, FORBIDDEN, FORBIDDEN, FORBIDDEN, FORBIDDEN, FORBIDDEN, FORBIDDEN, FORBIDDEN);
    if position < coded {
        let input = input_of(job, position);
        let squares = nearest(format, input.xy).squares;
        let scale = input.z * input.z * TRELLIS_COST_SCALE;
        let across = vec4i(min(squares[0], vec4f(16.0)) * scale) * 8;
        let up = vec4i(min(squares[1], vec4f(16.0)) * scale) * 8;
        for (var subset = 0u; subset < STATES; subset++) {
            let classes = classes_of(framer, subset);
            let both = vec2i(across[classes.x / 4 % 4] + up[classes.x % 4], across[classes.y / 4 % 4] + up[classes.y % 4]);
            let allowed = select(vec2i(FORBIDDEN), both, classes < vec2u(16));
            costs[subset] = min(allowed.x, allowed.y);
        }
    }
    return costs;
}

fn branches_into(framer: Framer, state: u32) -> vec4u {
    return (vec4u(tables[framer.branches_at + state]) >> vec4u(0, 8, 16, 24)) & vec4u(63);
}

// Picks the symbol's point within its subset.
fn choose_point(job: Job, format: Format, framer: Framer, position: u32, subset: u32) {
    let input = input_of(job, position);
    let near = nearest(format, input.xy);
    let named = classes_of(framer, subset);
    let classes = select(named.xx, named, named < vec2u(16)) % 16;
    let errors = vec2f(near.squares[0][classes.x / 4] + near.squares[1][classes.x % 4], near.squares[0][classes.y / 4] + near.squares[1][classes.y % 4]);
    let best = select(classes.x, classes.y, errors.y < errors.x);
    let cell = u32(near.cells[0][best / 4]) * format.side + u32(near.cells[1][best % 4]);
    let label = (table_byte(format.labels_at, cell % 256) & ~7u) | subset;
    work[chosen_at(job) + position] = vec2f(f32(label), min(4.0 * min(errors.x, errors.y), 8.0) * input.z);
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lid: u32) {
    if !has_reached(lid, group_index(group), LOCKED) {
        return;
    }
    let job = jobs[group_index(group)];
    let format = format_of(job);
    let framer = framer_of(job);
    let count = data_symbols(job);
    let segment = div_ceil(count, THREADS);
    if job.framer_at == 0 || framer.period == 0 || lid * segment >= count {
        return;
    }
    let coded = 8 * coded_among(framer, job.coded_bytes) / coded_bits(format) + div_ceil(3, coded_bits(format));
    let survivors_at = chosen_at(job) + count + lid;

    // A metric's three lowest bits name its state, so the least of several sums tells where it came from.
    var metrics = array(0, 1, 2, 3, 4, 5, 6, 7);
    var least = 0;
    for (var taken = 0u; taken < segment + 2 * TRELLIS_OVERLAP; taken++) {
        var costs = costs_of(job, format, framer, lid * segment + taken - TRELLIS_OVERLAP, coded);
        var before = metrics;
        var packed = 0;
        least = 0x7FFFFFFF;
        for (var state = 0u; state < STATES; state++) {
            let origins = branches_into(framer, state) % 8;
            let subsets = branches_into(framer, state) / 8;
            let best = min(
                min(before[origins.x] + costs[subsets.x], before[origins.y] + costs[subsets.y]),
                min(before[origins.z] + costs[subsets.z], before[origins.w] + costs[subsets.w]),
            );
            packed |= (best & 7) << (3 * state);
            metrics[state] = (best & ~7) | i32(state);
            least = min(least, metrics[state]);
        }
        if taken >= TRELLIS_OVERLAP {
            work[survivors_at + (taken - TRELLIS_OVERLAP) * THREADS].x = f32(packed);
        }
    }

    var state = u32(least & 7);
    for (var left = segment + TRELLIS_OVERLAP; left > 0; left--) {
        let before = extractBits(u32(work[survivors_at + (left - 1) * THREADS].x), 3 * state, 3u);
        let position = lid * segment + left - 1;
        if left <= segment && position < count {
            let branches = branches_into(framer, state);
            choose_point(job, format, framer, position, dot(select(vec4u(), branches / 8, branches % 8 == vec4u(before)), vec4u(1)) % STATES);
        }
        state = before;
    }
}
