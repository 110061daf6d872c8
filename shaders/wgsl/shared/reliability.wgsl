// Soft decoding's view of each coded byte: its reliability, and its second most likely value.
//
//   reliability = its symbols' least margin − IMPULSE_PENALTY × max(nearby error − OUTLIER_RATIO × noise, 0)
//
// In: a burst's equalized symbols. Out: both, for any one byte. The twins are `reliability` and `second_choice` in
// `demap.rs`, and `spread/reliability.rs`. One thread takes a byte.
#import labels

// How far a value is from being decided otherwise: 1 at its decision, and 0 on the decision region's boundary.
fn margin(format: Format, value: vec2f, error: vec2f) -> f32 {
    if format.checkerboard != 0 {
        // A checkerboard's decision regions are diamonds.
        return max(1.0 - 0.5 * (abs(error.x) + abs(error.y)), 0.0);
    }
    // There is no boundary beyond the outermost level, so an error that points outwards does not count.
    let inward_error = select(abs(error), ZERO, abs(value) > vec2f(f32(format.side - 1)));
    return 1.0 - max(inward_error.x, inward_error.y);
}

// Whether the burst's bytes have second choices: they must be the plain labels of a square constellation.
fn has_second_choices(job: Job) -> bool {
    return job.format.differential == 0 && job.format.checkerboard == 0 && !has_trellis(job);
}

// A byte's second most likely value: its least reliable decision on one axis goes to the second nearest level.
struct SecondChoice {
    // The bits of the byte that change.
    mask: u32,
    // That decision's margin: 1 on the level, and 0 halfway to the next.
    margin: f32,
}

// The second choice for the coded byte at `place`, in a burst that `has_second_choices`.
fn second_choice(format: Format, symbols: EqualizedSymbols, place: u32) -> SecondChoice {
    let own = symbols_of_byte(format, place);
    var choice = SecondChoice(0, 1.0);
    for (var index = own.first; index < own.end; index++) {
        let value = equalized_symbol(symbols, symbols.first + index);
        let nearest = decide(format, value);
        let nearest_label = point_label(format, nearest);
#unroll AXIS 2
        {
            let error = value[$AXIS] - nearest[$AXIS];
            let neighbour = nearest + vec2f(1 - $AXIS, $AXIS) * select(2.0, -2.0, error < 0.0);
            if abs(neighbour[$AXIS]) < f32(format.side) {
                let changed_bits = nearest_label ^ point_label(format, neighbour);
                // The label may end up to 7 bits after the byte. Lining it up with bits 8 to 15 keeps the shift positive.
                let mask = extractBits(changed_bits << (8 * place + 16 - (index + 1) * format.bits), 8u, 8u);
                if mask != 0 && 1.0 - abs(error) < choice.margin {
                    choice = SecondChoice(mask, 1.0 - abs(error));
                }
            }
        }
#end
    }
    return choice;
}

// The reliability of a byte of an S-CDMA burst, in which the weights of the spreading intervals tell where impulses hit.
fn spread_reliability(job: Job, symbols: EqualizedSymbols, place: u32) -> f32 {
    if has_trellis(job) {
        return trellis_reliability(job, place);
    }
    let own = symbols_of_byte(job.format, place);
    var least = 1.0;
    for (var index = own.first; index < own.end; index++) {
        let value = equalized_symbol(symbols, symbols.first + index);
        let penalty = IMPULSE_PENALTY * (1.0 - side_info[job.side_info_at + index].weight);
        least = min(least, margin(job.format, value, value - decide(job.format, value)) - penalty);
    }
    return least;
}

// The reliability of the coded byte at `place`, which is at most 1.
//
// Within an impulse a wrong symbol may fall close to a point, but there are large errors on both sides of it. So the nearby
// error is the smaller of two: the largest squared error up to the byte's last symbol, and the largest from its first symbol
// on. Each reaches NEIGHBOURS symbols beyond the byte.
fn reliability(job: Job, symbols: EqualizedSymbols, place: u32) -> f32 {
    if has_any(job.facts, FACT_SPREAD) {
        return spread_reliability(job, symbols, place);
    }
    let data_span = symbols_of_byte(job.format, place);
    let own_first = symbols.first + data_span.first;
    let own_end = symbols.first + data_span.end;
    let first = max(own_first, symbols.first + NEIGHBOURS) - NEIGHBOURS;
    let end = min(own_end + NEIGHBOURS, symbols.end);
    var largest_before = 0.0;
    var largest_after = 0.0;
    var least_margin = 1.0;
    for (var index = first; index < end; index++) {
        let value = equalized_symbol(symbols, index);
        let error = value - decide(job.format, value);
        let squared_error = norm_sqr(error);
        let is_up_to_last = index < own_end;
        let is_from_first = index >= own_first;
        largest_before = max(largest_before, select(0.0, squared_error, is_up_to_last));
        largest_after = max(largest_after, select(0.0, squared_error, is_from_first));
        least_margin = min(least_margin, select(1.0, margin(job.format, value, error), is_up_to_last & is_from_first));
    }
    if has_second_choices(job) {
        // This leaves out the decisions whose second choice would change only a neighbouring byte.
        least_margin = second_choice(job.format, symbols, place).margin;
    }
    let nearby_error = min(largest_before, largest_after);
    return least_margin - IMPULSE_PENALTY * max(nearby_error - OUTLIER_RATIO * symbols.noise, 0.0);
}
