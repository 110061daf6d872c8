// A codeword's way from a burst's bytes, through the deinterleaver, to its results.
#import reed_solomon

// The codewords that `decode.wgsl` leaves to `soft_decode.wgsl`. They are a buffer of their own, as a dispatch cannot write
// to the one that it takes its size from.
const ERASURE_QUEUE_BINDING: u32 = 18;

fn load_codeword(job: Job, row: Row) {
    for (var first = lid; first < row.bytes; first += 4 * THREADS) {
#unroll I 4
        if first + $I * THREADS < row.bytes {
            let place = place_of(row, first + $I * THREADS);
            codeword[first + $I * THREADS] = extractBits(atomicLoad(&words[job.coded_at + place / 4]), 8 * (place % 4), 8u);
        }
#end
    }
}

fn status_of(correction: Correction, bytes: u32, parity: u32) -> u32 {
    if !correction.succeeded {
        return FAILED;
    }
    let is_risky = correction.erasures > 0 && risk(bytes, parity, correction.erasures, correction.errors) > SAFE_RISK_LOG2;
    if is_risky || correction.flipped {
        return GUESSED;
    }
    return select(CORRECTED, CLEAN, correction.erasures + correction.errors == 0);
}

// Writes the codeword's data and status, and adds it to its burst's totals.
fn store_codeword(job: Job, index: u32, row: Row, correction: Correction) {
    let parity = job.format.parity_bytes;
    if lid == 0 {
        let status = status_of(correction, row.bytes, parity);
        let totals = &bursts[job.burst].corrections;
        atomicStore(&words[job.statuses_at + index], status);
        if status != CLEAN {
            atomicAdd(&(*totals).parity_spent, select(correction.erasures + 2 * correction.errors, parity, status == FAILED));
            atomicAdd(&(*totals).unsure, u32(status >= GUESSED));
            atomicAdd(&(*totals).failed, u32(status == FAILED));
            atomicAdd(&(*totals).last_failed, u32(status == FAILED && index + 1 == job.codewords));
        }
    }
    // Its first and last words may hold bytes of its neighbours too. `demap.wgsl` has zeroed them all.
    let first_byte = index * job.format.data_bytes;
    let data_bytes = row.bytes - parity;
    if 4 * lid < first_byte % 4 + data_bytes {
        let places = 4 * lid + vec4u(0, 1, 2, 3) - first_byte % 4;
        let within = min(places, vec4u(data_bytes - 1));
        var bytes = vec4u(codeword[within.x], codeword[within.y], codeword[within.z], codeword[within.w]);
        if job.format.reflect_bytes != 0 {
            bytes = reverseBits(bytes) >> vec4u(24);
        }
        atomicOr(&words[job.data_at + first_byte / 4 + lid], pack_bytes(select(vec4u(), bytes, places == within)));
    }
}
