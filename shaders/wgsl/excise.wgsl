// Excise: take narrowband carriers out of a frame's chips. Over a frame a carrier is a tone times a slow envelope, which
// a few of Gram's orthonormal polynomials span. Those that hold more than chance would put in them are projected out.
//
// Thread j keeps chips j + k × THREADS in registers throughout.
#import complex
#import dequeue
#import parts

const THREADS: u32 = 256;
const OWN_CHIPS: u32 = 17;
const_assert OWN_CHIPS * THREADS == 32 * CODES + 2 * EXCISION_MARGIN;

var<private> chips: array<vec2f, OWN_CHIPS>;
// The polynomial of the present order at each chip, and that of the order before. Both are 0 past the last chip.
var<private> basis: array<f32, OWN_CHIPS>;
var<private> earlier_basis: array<f32, OWN_CHIPS>;
// What the chips hold of each polynomial that is significant, and 0 for the others.
var<workgroup> shares: array<vec2f, MAX_ENVELOPE_ORDERS>;
var<workgroup> shared_tones: array<Tone, MAX_CARRIERS>;

// Shifts the chips up by `frequency` chip rates. Returns this thread's share of their energy.
fn turn_chips(frequency: f32) -> f32 {
    let stride = bitcast<u32>(i32((frequency - round(frequency)) * 0x1p31f)) * 2;
    var energy = 0.0;
#unroll K 17
    chips[$K] = times(chips[$K], cis_fixed(stride * (lid + $K * THREADS)));
    energy += norm_sqr(chips[$K]);
#end
    return energy;
}

fn reset_basis(count: u32) {
    let level = inverseSqrt(f32(count));
#unroll K 17
    basis[$K] = select(0.0, level, lid + $K * THREADS < count);
    earlier_basis[$K] = 0.0;
#end
}

// b[n] in Gram's recurrence, b[n + 1] P[n + 1] = x P[n] − b[n] P[n − 1].
fn link(order: f32, count: f32) -> f32 {
    return 0.5 * order * sqrt((count * count - order * order) / abs(4.0 * order * order - 1.0));
}

// From this order to the next.
fn advance_basis(order: u32, count: u32) {
    let scale = 1.0 / link(f32(order + 1), f32(count));
    let back = link(f32(order), f32(count)) * scale;
    let place = (f32(lid) - 0.5 * f32(count - 1)) * scale;
#unroll K 17
    let next$K = (place + f32($K * THREADS) * scale) * basis[$K] - back * earlier_basis[$K];
    earlier_basis[$K] = basis[$K];
    basis[$K] = next$K;
#end
}

// What the chips hold of the next four polynomials. These are orthogonal, so one sum serves them all.
fn four_shares(first_order: u32, count: u32) -> mat4x2f {
    var sums = mat4x2f();
    for (var order = first_order; order < first_order + 4; order++) {
        var sum = ZERO;
#unroll K 17
        sum += chips[$K] * basis[$K];
#end
        sums = mat4x2f(sums[1], sums[2], sums[3], sum);
        advance_basis(order, count);
    }
    let all = sum_eight(mat2x4f(vec4f(sums[0], sums[1]), vec4f(sums[2], sums[3])));
    return mat4x2f(all[0].xy, all[0].zw, all[1].xy, all[1].zw);
}

// Fills `shares`, and returns the order after the last significant one. It is 0 if the carrier is not there: the survey
// also remembers carriers that have gone, and the padding of a ranging burst, which is one while it lasts.
fn find_envelope(total_energy: f32, count: u32) -> u32 {
    let orders = min(MAX_ENVELOPE_ORDERS, count / 16);
    var energy = total_energy;
    var held = 0.0;
    var end = 0u;
    reset_basis(count);
    for (var first = 0u; first < min(orders, end + INSIGNIFICANT_ORDERS); first += 4) {
        let found = four_shares(first, count);
#unroll I 4
        {
            let order = first + $I;
            let power = norm_sqr(found[$I]);
            let is_significant = order < end + INSIGNIFICANT_ORDERS && power * f32(count) > ENVELOPE_SIGNIFICANCE * energy;
            held += power;
            energy = max(energy - select(0.0, power, is_significant), 0.0);
            end = select(end, order + 1, is_significant);
            if lid == 0 {
                shares[order] = select(ZERO, found[$I], is_significant);
            }
        }
#end
        if first + 4 == INSIGNIFICANT_ORDERS && held * f32(count) <= CARRIER_PRESENCE * total_energy {
            return 0;
        }
    }
    workgroupBarrier();
    return end;
}

fn project_out(orders: u32, count: u32) {
    reset_basis(count);
    for (var order = 0u; order < orders; order++) {
        let share = shares[order];
#unroll K 17
        chips[$K] -= share * basis[$K];
#end
        advance_basis(order, count);
    }
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, invocation: Invocation) {
    begin(invocation);
    let assigned = dequeue(EXCISE_QUEUE, group);
    if assigned.item == NOWHERE {
        return;
    }
    let frame = frames[assigned.item];
    let ingress = &band_states[frame.band].ingress[frame_states[assigned.item].ingress];
    if lid < MAX_CARRIERS {
        shared_tones[lid] = (*ingress).tones[lid];
    }
    let carriers = broadcast((*ingress).carriers);
    // Polynomials take most of the signal at their ends, so those ends lie outside the frame.
    let margin = select(EXCISION_MARGIN, 0u, broadcast(frame_states[assigned.item].is_residual) != 0);
    let count = frame.intervals * CODES + 2 * margin;
    let own_at = frame.chips_at - margin + lid;
#unroll K 17
    if lid + $K * THREADS < count {
        chips[$K] = work[own_at + $K * THREADS];
    }
#end
    // The second sweep finds what the stronger carriers hid from the first. The last step turns the chips back.
    var turned = 0.0;
    for (var step = 0u; step <= 2 * carriers; step++) {
        let is_last = step == 2 * carriers;
        let frequency = select(shared_tones[step % max(carriers, 1u)].frequency, 0.0, is_last);
        let energy = turn_chips(turned - frequency);
        turned = frequency;
        if !is_last {
            project_out(find_envelope(sum_four(vec4f(energy)).x, count), count);
        }
    }
#unroll K 17
    if lid + $K * THREADS < count {
        work[own_at + $K * THREADS] = chips[$K];
    }
#end
}
