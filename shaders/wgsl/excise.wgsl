// Excise: read a frame's chips, and take narrowband carriers out of them. Each of two dispatches makes one sweep over
// the carriers. In a later pass the chips may instead be a residual that `despread.wgsl` has spread again.
#import band_state
#import filter
#import frame

const POOL_LENGTH: u32 = POOL_IN_USE;

// Each thread keeps to its own chips, so none waits for another's. The basis holds (current, previous) polynomials.
struct Line {
    at: u32,
    basis_at: u32,
    count: u32,
}

// Shifts the chips up by `frequency` chip rates. Returns their energy.
fn turn(lid: u32, frequency: f32, line: Line) -> f32 {
    let stride = bitcast<u32>(i32((frequency - round(frequency)) * 0x1p31f)) * 2;
    var energy = 0.0;
    for (var at = lid; at < line.count; at += THREADS) {
        let value = times(work[line.at + at], cis_fixed(stride * at));
        work[line.at + at] = value;
        energy += norm_sqr(value);
    }
    return sum_four(lid, vec4f(energy)).x;
}

fn link(order: f32, count: f32) -> f32 {
    return 0.5 * order * sqrt((count * count - order * order) / abs(4.0 * order * order - 1.0));
}

// Takes out `before` times the last of Gram's polynomials, and returns what the chips hold of that of this order.
fn next_share(lid: u32, line: Line, order: u32, before: vec2f) -> vec2f {
    let count = f32(line.count);
    let links = vec2f(link(max(f32(order) - 1.0, 0.0), count), link(max(f32(order), 1.0), count));
    var sum = ZERO;
    for (var at = lid; at < line.count; at += THREADS) {
        var basis = vec2f(inverseSqrt(count), 0.0);
        if order > 0 {
            let old = work[line.basis_at + at];
            work[line.at + at] -= before * old.x;
            basis = vec2f(((f32(at) - 0.5 * (count - 1.0)) * old.x - links.x * old.y) / links.y, old.x);
        }
        work[line.basis_at + at] = basis;
        sum += work[line.at + at] * basis.x;
    }
    return sum_four(lid, vec4f(sum, ZERO)).xy;
}

// The survey also remembers carriers that have gone, and the padding of a ranging burst, which is one while it lasts.
fn is_present(lid: u32, energy: f32, line: Line) -> bool {
    var held = 0.0;
    for (var order = 0u; order < QUIET_ORDERS; order++) {
        held += norm_sqr(next_share(lid, line, order, ZERO));
        if held * f32(line.count) > CARRIER_PRESENCE * energy {
            return true;
        }
    }
    return false;
}

// Removes the polynomials that hold more than chance would put in them.
fn project_out(lid: u32, total: f32, line: Line) {
    var energy = total;
    var quiet = 0u;
    var share = ZERO;
    for (var order = 0u; quiet < QUIET_ORDERS && order <= min(MAX_ENVELOPE_ORDERS, line.count / 16); order++) {
        share = next_share(lid, line, order, share);
        let significant = norm_sqr(share) * f32(line.count) > ENVELOPE_SIGNIFICANCE * energy;
        share = select(ZERO, share, significant);
        energy = max(energy - norm_sqr(share), 0.0);
        quiet = select(quiet + 1, 0u, significant);
    }
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lid: u32) {
    if group_index(group) >= dispatch.count {
        return;
    }
    let frame = frame_of(group_index(group));
    var job = jobs[frame.first_job];
    job.plan.start = frame.start;
    let framer = framer_of(job);
    let state_at = bands[job.band].state_at;
    let plain = dispatch.effort == PLAIN;
    let carriers = select(0u, u32(rings[state_at + INGRESS].x), !plain || is_engaged(state_at));
    let agreed = broadcast(lid, vec2u(select(u32(work[frame.at].x), LOADED, plain), carriers));
    let margin = select(0u, EXCISION_MARGIN, agreed.x == LOADED && agreed.y > 0);
    let count = framer.intervals * CODES;
    let line = Line(chips_at(frame, framer) - margin, chips_at(frame, framer) + count + EXCISION_MARGIN, count + 2 * margin);
    if agreed.x == LOADED && dispatch.resume == 0 {
        var lock = plain_lock(0, 0.0);
        lock.drift = frame.drift;
        read_to_work(lid, job, make_filter(lid, flat_tap(lid), 0), lock_after(lock, -i32(margin)), line.count, line.at);
        if lid == 0 {
            work[frame.at] = vec2f(f32(LOADED), 0.0);
            work[frame.at + 1] = vec2f(f32(agreed.y > 0), 0.0);
        }
    }
    if agreed.x == UNTOUCHED || agreed.y == 0 {
        return;
    }
    var turned = 0.0;
    for (var tone = 0u; tone < agreed.y; tone++) {
        let frequency = rings[state_at + TONES + tone].x;
        let energy = turn(lid, turned - frequency, line);
        if is_present(lid, energy, line) {
            project_out(lid, energy, line);
        }
        turned = frequency;
    }
    _ = turn(lid, turned, line);
}
