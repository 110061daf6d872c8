// Detect: look for a spread burst's preamble on its rows, and take its carrier and level from it.
#import parts
#import slicer
#import workgroup

const OMEGAS: u32 = 16;

// A sender's phase and logarithmic level, each as a value at `time` and its growth. Time is in intervals.
struct Course {
    time: f32,
    phase: vec2f,
    level: vec2f,
}

struct Found {
    found: bool,
    course: Course,
    covariance: Covariance,
    noise: f32,
    error: f32,
}

var<workgroup> carrier_sums: array<vec2f, THREADS>;

// What undoes the course at a time.
fn factor(course: Course, time: f32) -> vec2f {
    let since = time - course.time;
    return cis(-course.phase.x - course.phase.y * since) * (exp(-course.level.x) * (1.0 - course.level.y * since));
}

// An impulse hit an interval if `count` symbols' squared errors add up to this many times the noise.
fn hit_limit(count: f32) -> f32 {
    return INTERVAL_IMPULSE_RATIO * count + INTERVAL_IMPULSE_DEVIATIONS * (sqrt(count) + 1.0);
}

// A preamble symbol over what was sent, and its time.
fn ratio(job: Job, index: u32) -> vec3f {
    let row = index / job.framer.intervals;
    let frame = (job.first_row + row) / job.framer.active_rows;
    let part = part_of(job, frame);
    let interval = table_byte(job.framer.by_turn_at, index % job.framer.intervals);
    let sent = preamble_symbol(job.format, index, 0);
    let value = times(work[part.rows_at + cell_of(part, interval, row)], conj(sent)) / norm_sqr(sent);
    return vec3f(value, f32(frame * job.framer.intervals + interval));
}

// The highest mean power of any row in the burst's first frame.
fn loudest_row(job: Job) -> f32 {
    let row_at = frames[job.first_frame].rows_at + lid;
    var energy = 0.0;
    for (var first = 0u; first < job.framer.intervals && lid < CODES; first += 8) {
#unroll I 8
        if first + $I < job.framer.intervals {
            energy += norm_sqr(work[row_at + (first + $I) * CODES]);
        }
#end
    }
    return largest(energy).value / f32(job.framer.intervals);
}

// The course that best matches the phases alone, which no impulse can dominate. Its `noise` is how well, from 0 to 1.
fn search(job: Job) -> Found {
    let count = job.params.preamble_symbols;
    var sums = ZERO;
    var latest = 0.0;
    for (var index = lid; index < count; index += THREADS) {
        let seen = ratio(job, index);
        sums += vec2f(sqrt(length(seen.xy)), seen.z);
        latest = max(latest, seen.z);
    }
    let means = sum_four(vec4f(sums, ZERO)).xy / f32(count);
    let span = largest(latest + 1.0).value;
    let spacing = select(0.0, min(1.2 / span, MAX_INTERVAL_OMEGA / 8.0), span > 1.0);
    var total = ZERO;
    for (var index = lid / OMEGAS; index < count; index += THREADS / OMEGAS) {
        let seen = ratio(job, index);
        total += times(seen.xy / (length(seen.xy) + 1e-20), cis((7.0 - f32(lid % OMEGAS)) * spacing * (seen.z - means.y)));
    }
    carrier_sums[lid] = total;
    workgroupBarrier();
    total = ZERO;
    for (var other = lid; lid < OMEGAS && other < THREADS; other += OMEGAS) {
        total += carrier_sums[other];
    }
    let best = largest(norm_sqr(total));
    let peak = sum_four(vec4f(select(ZERO, total, lid == best.lid), ZERO)).xy;
    let phase = vec2f(arg(peak), (f32(best.lid) - 7.0) * spacing);
    return Found(true, Course(means.y, phase, vec2f(2.0 * log(means.x + 1e-15), 0.0)), Covariance(), best.value / f32(count * count), 0.0);
}

// One round of least squares, in which errors far above the noise count for little. Errors are relative here.
fn refine(job: Job, before: Found) -> Found {
    var course = before.course;
    var sums = mat2x4f();
    for (var index = lid; index < job.params.preamble_symbols; index += THREADS) {
        let seen = ratio(job, index);
        let error = times(seen.xy, factor(course, seen.z)) - ONE;
        let since = seen.z - course.time;
        let share = min(OUTLIER_RATIO * before.noise / (norm_sqr(error) + 1e-20), 1.0);
        sums[0] += share * share * vec4f(1.0, since * since, error);
        sums[1] += vec4f(share * share * vec2f(since * error.y, norm_sqr(error)), norm_sqr(error), 0.0);
    }
    let all = sum_eight(sums);
    let count = f32(job.params.preamble_symbols);
    let weight = all[0].x + 1e-9;
    let free = count / max(count - 1.5, 1.0);
    let noise = max(free * all[1].y / weight, 1e-7);
    let moment = all[0].y + 0.5 * noise / INTERVAL_OMEGA_PRIOR;
    course.level.x += log(1.0 + clamp(all[0].z / weight, -0.5, 1.0));
    course.phase += vec2f(all[0].w / weight, all[1].x / moment);
    // Four times the variances, as the tracker sees the preamble again.
    return Found(true, course, Covariance(2.0 * noise / weight, 0.0, 2.0 * noise / moment), noise, free * all[1].z / count);
}

fn detect(job: Job, loudest: f32) -> Found {
    if job.params.preamble_symbols == 0 {
        return Found();
    }
    let energy = norm_sqr(preamble_symbol(job.format, 0, 0));
    var found = search(job);
    // A sender whose timing is off leaks its preamble into the rows beside it.
    if energy * exp(2.0 * found.course.level.x) < ROW_LEAKAGE_RATIO * loudest || found.noise <= job.params.threshold {
        return Found();
    }
    found.noise = 0.1;
    for (var attempt = 0; attempt < 3; attempt++) {
        found = refine(job, found);
    }
    return Found(true, found.course, found.covariance, energy * found.noise, energy * found.error);
}

// The mean power on a burst's rows in its first frame, without the intervals that impulses hit.
fn mean_power(job: Job) -> f32 {
    let part = part_of(job, 0);
    let count = f32(part.end);
    var power = 0.0;
    for (var row = 0u; row < part.end && lid < job.framer.intervals; row++) {
        power += norm_sqr(work[part.rows_at + cell_of(part, lid, row)]);
    }
    var mean = 1e30;
    for (var attempt = 0; attempt < 3; attempt++) {
        let quiet = lid < job.framer.intervals && power <= mean * hit_limit(count);
        let all = sum_four(select(vec4f(), vec4f(power, 1.0, ZERO), quiet));
        mean = all.x / (count * max(all.y, 1.0));
    }
    return mean;
}
