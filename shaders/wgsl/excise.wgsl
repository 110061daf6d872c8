// Excise: removes narrowband carriers from a frame's chips by subspace projection.
//
// Over a frame a carrier is a tone times a slow envelope, which a few Gram (discrete Chebyshev) polynomials P span. For each
// carrier, with x the N chips shifted down by its frequency, and t = n − (N − 1) / 2:
//
//   P[0] = 1 / √N,   b[k + 1] P[k + 1] = t P[k] − b[k] P[k − 1]
//   c[k] = Σ x[n] P[k][n]
//   x[n] ← x[n] − Σ c[k] P[k][n],   over the orders k with |c[k]|² > ENVELOPE_SIGNIFICANCE × the mean of |x|²
//
// In: the chips, and the carriers that the band's survey found. Out: the chips without them. The twin is `spread/excise.rs`.
//
// A workgroup takes one frame. Thread j keeps chips j, j + THREADS and so on in registers throughout.
#import complex
#import dequeue
#import parts

const THREADS: u32 = 256;
// Enough for the longest frame, of 32 intervals, with both margins.
const CHIPS_PER_THREAD: u32 = 17;
const_assert CHIPS_PER_THREAD * THREADS == 32 * CODES + 2 * EXCISION_MARGIN;
// An envelope has at most one polynomial for so many chips, which bounds the signal that is removed with it.
const MIN_CHIPS_PER_ORDER: u32 = 16;

var<private> chips: array<vec2f, CHIPS_PER_THREAD>;
// The polynomial of the current order at each of those chips, and that of the order before. Both are 0 past the last chip.
var<private> current_basis: array<f32, CHIPS_PER_THREAD>;
var<private> previous_basis: array<f32, CHIPS_PER_THREAD>;
// c for each order that is significant, and 0 for the others.
var<workgroup> coefficients: array<vec2f, MAX_ENVELOPE_ORDERS>;
var<workgroup> shared_tones: array<Tone, MAX_CARRIERS>;

// Shifts the chips up by `frequency`, in units of the chip rate. Returns the energy of this thread's chips.
fn shift_frequency(frequency: f32) -> f32 {
    // In 2⁻³² turns, so that the phase wraps exactly. Half of it is converted first, as +½ turn would overflow an i32.
    let phase_step = bitcast<u32>(i32((frequency - round(frequency)) * 0x1p31f)) * 2;
    var energy = 0.0;
#unroll K 17
    chips[$K] = times(chips[$K], cis_fixed(phase_step * (lid + $K * THREADS)));
    energy += norm_sqr(chips[$K]);
#end
    return energy;
}

// Starts at order 0.
fn reset_basis(count: u32) {
    let level = inverseSqrt(f32(count));
#unroll K 17
    current_basis[$K] = select(0.0, level, lid + $K * THREADS < count);
    previous_basis[$K] = 0.0;
#end
}

// b[k] = (k / 2) √((N² − k²) / |4k² − 1|).
fn recurrence_weight(order: f32, count: f32) -> f32 {
    return 0.5 * order * sqrt((count * count - order * order) / abs(4.0 * order * order - 1.0));
}

// Moves on from this order to the next.
fn advance_basis(order: u32, count: u32) {
    let scale = 1.0 / recurrence_weight(f32(order + 1), f32(count));
    let previous_weight = recurrence_weight(f32(order), f32(count)) * scale;
    let scaled_time = (f32(lid) - 0.5 * f32(count - 1)) * scale;
#unroll K 17
    let next$K = (scaled_time + f32($K * THREADS) * scale) * current_basis[$K] - previous_weight * previous_basis[$K];
    previous_basis[$K] = current_basis[$K];
    current_basis[$K] = next$K;
#end
}

// c for the next four orders. The polynomials are orthogonal, so none need be projected out before the next is measured,
// and one sum over the workgroup serves all four.
fn four_coefficients(first_order: u32, count: u32) -> mat4x2f {
    var own = mat4x2f();
    for (var order = first_order; order < first_order + 4; order++) {
        var sum = ZERO;
#unroll K 17
        sum += chips[$K] * current_basis[$K];
#end
        // Shifting the columns needs no variable index, which would take them out of registers.
        own = mat4x2f(own[1], own[2], own[3], sum);
        advance_basis(order, count);
    }
    let sums = sum_eight(mat2x4f(vec4f(own[0], own[1]), vec4f(own[2], own[3])));
    return mat4x2f(sums[0].xy, sums[0].zw, sums[1].xy, sums[1].zw);
}

// Fills `coefficients`, and returns one more than the last significant order.
//
// It returns 0 if the carrier is not in these chips at all. The survey also remembers carriers that have gone, and a ranging
// burst's padding, which looks like one while it lasts.
fn fit_envelope(total_energy: f32, count: u32) -> u32 {
    let max_orders = min(MAX_ENVELOPE_ORDERS, count / MIN_CHIPS_PER_ORDER);
    var energy_left = total_energy;
    var envelope_energy = 0.0;
    var orders = 0u;
    reset_basis(count);
    for (var first = 0u; first < min(max_orders, orders + INSIGNIFICANT_ORDERS); first += 4) {
        let four = four_coefficients(first, count);
#unroll I 4
        {
            let order = first + $I;
            let energy = norm_sqr(four[$I]);
            let is_significant = order < orders + INSIGNIFICANT_ORDERS && energy * f32(count) > ENVELOPE_SIGNIFICANCE * energy_left;
            envelope_energy += energy;
            energy_left = max(energy_left - select(0.0, energy, is_significant), 0.0);
            orders = select(orders, order + 1, is_significant);
            if lid == 0 {
                coefficients[order] = select(ZERO, four[$I], is_significant);
            }
        }
#end
        if first + 4 == INSIGNIFICANT_ORDERS && envelope_energy * f32(count) <= CARRIER_PRESENCE * total_energy {
            return 0;
        }
    }
    workgroupBarrier();
    return orders;
}

fn project_out(orders: u32, count: u32) {
    reset_basis(count);
    for (var order = 0u; order < orders; order++) {
        let coefficient = coefficients[order];
#unroll K 17
        chips[$K] -= coefficient * current_basis[$K];
#end
        advance_basis(order, count);
    }
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) workgroup_id: vec3u, invocation: Invocation) {
    begin(invocation);
    let assigned = dequeue(EXCISE_QUEUE, workgroup_id);
    if assigned.item == NOWHERE {
        return;
    }
    let frame = frames[assigned.item];
    let ingress = &band_states[frame.band].ingress[frame_states[assigned.item].ingress];
    if lid < MAX_CARRIERS {
        shared_tones[lid] = (*ingress).tones[lid];
    }
    let carriers = broadcast((*ingress).carriers);
    // The projection removes most signal near its ends, so margins put those outside the frame. A residual needs none.
    let margin_chips = select(EXCISION_MARGIN, 0u, broadcast(frame_states[assigned.item].is_residual) != 0);
    let count = frame.intervals * CODES + 2 * margin_chips;
    let own_at = frame.chips_at - margin_chips + lid;
#unroll K 17
    if lid + $K * THREADS < count {
        chips[$K] = work[own_at + $K * THREADS];
    }
#end

    // The frequency that has been shifted to 0.
    var centre = 0.0;
    // A second sweep finds what the stronger carriers hid from the first. The last step only shifts the chips back.
    for (var step = 0u; step <= 2 * carriers; step++) {
        let is_last = step == 2 * carriers;
        let frequency = select(shared_tones[step % max(carriers, 1u)].frequency, 0.0, is_last);
        let own_energy = shift_frequency(centre - frequency);
        centre = frequency;
        if !is_last {
            let orders = fit_envelope(sum_four(vec4f(own_energy)).x, count);
            project_out(orders, count);
        }
    }

#unroll K 17
    if lid + $K * THREADS < count {
        work[own_at + $K * THREADS] = chips[$K];
    }
#end
}
