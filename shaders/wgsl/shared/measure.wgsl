// The tracking loop's error detectors: decision-directed ones for gain, phase and frequency, and the Mueller-Müller
// detector for timing.
//
// With the decisions or known symbols d, the errors e = y − d, and sums over one block:
//
//   gain      = Σ Re(e[n] d*[n])
//   phase     = Σ Im(e[n] d*[n])
//   frequency = Σ Im(e[n] d*[n]) (n − centre)
//   timing    = Σ Re(e[n] Δ*[n]),   Δ[n] = d[n + 1] − d[n − 1]
//
// Except at the block's ends, `timing` is the textbook's Σ Re(y[n − 1] d*[n] − y[n] d*[n − 1]) with its terms regrouped.
// Symbols before the block count as 0, and the block's last error has no timing term.
//
// In: one block of equalized symbols, in workgroup memory from BLOCK_AT on. Out: its `BlockSums`. The twin is
// `measure.rs`.
//
// Each thread takes two consecutive symbols, and decides the two before them again for Δ.
#import feedback
#import tracker

struct DecidedSymbol {
    decision: vec2f,
    error: vec2f,
}

// d and e for the block's symbol `index`. Both are 0 before symbol `first`, and past the block's end.
fn decided_symbol(format: Format, block: SymbolBlock, first: u32, index: u32) -> DecidedSymbol {
    // The unsigned difference wraps for an index before the first, so one comparison tests both ends.
    if index - first >= block.count - first {
        return DecidedSymbol();
    }
    let value = workgroup_memory[BLOCK_AT + index];
    if block.is_preamble != 0 {
        var known = preamble_symbol(format, block.at + index, block.lock.mirrored);
        if block.keeps_postcursor != 0 {
            known = workgroup_memory[FEEDBACK_PENDING_AT + index];
        }
        return DecidedSymbol(known, value - known);
    }
    let nearest = decide(format, value);
    return DecidedSymbol(nearest, value - nearest);
}

// The sums over the block's symbols from `first` on. Only the leader gets them.
fn measure(format: Format, block: SymbolBlock, first: u32) -> BlockSums {
    var sums = BlockSums();
    for (var index = first + 2 * lid; index < block.count; index += 2 * THREADS) {
        let symbols = array(
            decided_symbol(format, block, first, index - 2),
            decided_symbol(format, block, first, index - 1),
            decided_symbol(format, block, first, index),
            decided_symbol(format, block, first, index + 1),
        );
        let from_centre = f32(index) - 0.5 * f32(first + block.count - 1);
#unroll I 2
        {
            let own = symbols[2 + $I];
            let product = times(own.error, conj(own.decision));
            // The timing term is that of the symbol before.
            let difference = select(ZERO, own.decision - symbols[$I].decision, index + $I < block.count);
            sums.error_energy += norm_sqr(own.error);
            sums.decision_energy += norm_sqr(own.decision);
            sums.gain += product.x;
            sums.phase += product.y;
            sums.frequency += product.y * (from_centre + $I);
            sums.timing += dot(symbols[1 + $I].error, difference);
            sums.timing_energy += norm_sqr(difference);
        }
#end
    }
    // The seven sums are packed in the struct's order, so that one reduction adds them all over the threads.
    let packed = mat2x4f(
        sums.error_energy, sums.decision_energy, sums.gain, sums.phase,
        sums.frequency, sums.timing, sums.timing_energy, 0.0,
    );
    let total = sum_for_leader(packed, true, first + 2 * lid < block.count);
    let count = f32(block.count - first);
    return BlockSums(count, total[0].x, total[0].y, total[0].z, total[0].w, total[1].x, total[1].y, total[1].z);
}
