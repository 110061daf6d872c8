// The power in an opportunity with no preamble, and the moments that tell a missed burst from noise.
//
//   power = E |y[k]|²,   fourth moment = E |y[k]|⁴,   lagged moment = E |y[k]|² |y[k + L]|² − |E y[k] y*[k + L]|²
//
// y is the equalized and whitened band, and L is MOMENT_LAG. The second half is read half a symbol away from the first.
//
// In: the band's ring. Out: an `OpportunityPower`. The twin is `opportunity_power.rs`, which gives the reasons.
#import filter

// Each half is read as one block.
const_assert POWER_SYMBOLS <= 2 * READ_SYMBOLS;

struct OpportunityPower {
    mean_power: f32,
    fourth_moment: f32,
    lagged_moment: f32,
}

// Measures the start of an opportunity. It skips the whitening filter's transient from the previous burst.
fn opportunity_power(job: Job, taps: Filter) -> OpportunityPower {
    let spare_symbols = max(job.params.symbols, MIN_POWER_SYMBOLS) - MIN_POWER_SYMBOLS;
    let first = select(0u, min(PREDICTOR_TAPS, spare_symbols), taps.whitened);
    let half_count = max(min(job.params.symbols - first, POWER_SYMBOLS) / 2, MOMENT_LAG + 1);

    var powers = 0.0;
    var squared_powers = 0.0;
    var power_products = 0.0;
    var products = vec2f();
    for (var half = 0u; half < 2; half++) {
        read_block(job, taps, plain_lock(i32(first + half * (half_count - 1)), 0.5 * f32(half)), half_count);
        for (var at = lid; at < half_count; at += THREADS) {
            let earlier = workgroup_memory[BLOCK_AT + at];
            let power = norm_sqr(earlier);
            powers += power;
            squared_powers += power * power;
            if at + MOMENT_LAG < half_count {
                let later = workgroup_memory[BLOCK_AT + at + MOMENT_LAG];
                power_products += power * norm_sqr(later);
                products = add_product(products, earlier, conj(later));
            }
        }
    }
    let sums = sum_eight(mat2x4f(vec4f(powers, squared_powers, power_products, 0.0), vec4f(products, 0.0, 0.0)));
    let count = f32(2 * half_count);
    let pairs = f32(2 * (half_count - MOMENT_LAG));
    return OpportunityPower(sums[0].x / count, sums[0].y / count, sums[0].z / pairs - norm_sqr(sums[1].xy / pairs));
}
