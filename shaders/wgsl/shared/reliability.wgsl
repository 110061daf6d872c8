// How far each byte of a burst can be trusted, and what it would be at its second choice.
#import labels

// From 1 at a point of the constellation to 0 at the edge of its cell.
fn margin(format: Format, value: vec2f, error: vec2f) -> f32 {
    if format.checkerboard != 0 {
        return max(1.0 - 0.5 * (abs(error.x) + abs(error.y)), 0.0);
    }
    let inwards = select(abs(error), ZERO, abs(value) > vec2f(f32(format.side - 1)));
    return 1.0 - max(inwards.x, inwards.y);
}

fn is_plain_square(job: Job) -> bool {
    return job.format.differential == 0 && job.format.checkerboard == 0 && !has_trellis(job);
}

struct Choice {
    mask: u32,
    margin: f32,
}

// The bits of a byte that change if its least sure decision goes to the next nearest level. For a plain square.
fn second_choice(format: Format, symbols: Symbols, place: u32) -> Choice {
    let own = byte_span(format, place);
    var choice = Choice(0, 1.0);
    for (var index = own.x; index < own.y; index++) {
        let value = symbol(symbols, symbols.first + index);
        let nearest = decide(format, value);
        let nearest_label = point_label(format, nearest);
#unroll AXIS 2
        {
            let error = value[$AXIS] - nearest[$AXIS];
            let other = nearest + vec2f(1 - $AXIS, $AXIS) * select(2.0, -2.0, error < 0.0);
            if abs(other[$AXIS]) < f32(format.side) {
                let changed = nearest_label ^ point_label(format, other);
                let mask = extractBits(changed << (8 * place + 16 - (index + 1) * format.bits), 8u, 8u);
                if mask != 0 && 1.0 - abs(error) < choice.margin {
                    choice = Choice(mask, 1.0 - abs(error));
                }
            }
        }
#end
    }
    return choice;
}

// For a spread burst, whose intervals' weights tell where impulses hit.
fn spread_reliability(job: Job, symbols: Symbols, place: u32) -> f32 {
    if has_trellis(job) {
        return trellis_reliability(job, place);
    }
    let own = byte_span(job.format, place);
    var least = 1.0;
    for (var index = own.x; index < own.y; index++) {
        let value = symbol(symbols, symbols.first + index);
        let penalty = IMPULSE_PENALTY * (1.0 - cells[job.first_cell + index].weight);
        least = min(least, margin(job.format, value, value - decide(job.format, value)) - penalty);
    }
    return least;
}

// The least margin of a byte's symbols, less a penalty if there are large errors on both sides of them.
fn reliability(job: Job, symbols: Symbols, place: u32) -> f32 {
    if has_any(job.facts, FACT_SPREAD) {
        return spread_reliability(job, symbols, place);
    }
    let own = symbols.first + byte_span(job.format, place);
    // The largest errors up to its last symbol, and from its first on.
    var worst = vec2f();
    var least = 1.0;
    let end = min(own.y + NEIGHBOURS, symbols.end);
    for (var index = max(own.x, symbols.first + NEIGHBOURS) - NEIGHBOURS; index < end; index++) {
        let value = symbol(symbols, index);
        let error = value - decide(job.format, value);
        let sides = vec2(own.y > index, index >= own.x);
        worst = max(worst, select(ZERO, vec2f(norm_sqr(error)), sides));
        least = min(least, select(1.0, margin(job.format, value, error), all(sides)));
    }
    if is_plain_square(job) {
        least = second_choice(job.format, symbols, place).margin;
    }
    return least - IMPULSE_PENALTY * max(min(worst.x, worst.y) - OUTLIER_RATIO * symbols.noise, 0.0);
}
