// Loads a codeword from its burst's coded bytes, and stores its data and status. `decode.wgsl` and `soft_decode.wgsl` both
// do so, with all of a workgroup's threads.
#import deinterleave
#import reed_solomon

// The binding of the queue that `decode.wgsl` fills for `soft_decode.wgsl`. It is a buffer apart from the other queues, as a
// dispatch cannot write to the buffer that it takes its size from.
const SOFT_DECODE_QUEUE_BINDING: u32 = 18;

// Deinterleaves a row's bytes into `codeword`.
fn load_codeword(job: Job, row: InterleaverRow) {
    for (var first = lid; first < row.bytes; first += 4 * THREADS) {
#unroll I 4
        if first + $I * THREADS < row.bytes {
            let place = place_of(row, first + $I * THREADS);
            codeword[first + $I * THREADS] = extractBits(atomicLoad(&words[job.coded_at + place / 4]), 8 * (place % 4), 8u);
        }
#end
    }
}

// The status of a codeword of `length` bytes.
fn status_of(correction: CodewordCorrection, length: u32, parity: u32) -> u32 {
    if !correction.succeeded {
        return FAILED;
    }
    let is_risky = correction.erasures > 0 && risk(length, parity, correction.erasures, correction.errors) > SAFE_RISK_LOG2;
    if is_risky || correction.used_chase || correction.is_implausible {
        return GUESSED;
    }
    return select(CORRECTED, CLEAN, correction.erasures + correction.errors == 0);
}

// Stores the data and the status of the burst's codeword `index`, and adds it to the burst's totals.
fn store_codeword(job: Job, index: u32, row: InterleaverRow, correction: CodewordCorrection) {
    let parity = job.format.parity_bytes;
    if lid == 0 {
        let status = status_of(correction, row.bytes, parity);
        let totals = &bursts[job.burst].corrections;
        atomicStore(&words[job.statuses_at + index], status);
        if status != CLEAN {
            atomicAdd(&(*totals).parity_spent, select(correction.erasures + 2 * correction.errors, parity, status == FAILED));
            atomicAdd(&(*totals).failed_or_guessed, u32(status >= GUESSED));
            atomicAdd(&(*totals).failed, u32(status == FAILED));
            atomicAdd(&(*totals).last_failed, u32(status == FAILED && index + 1 == job.codewords));
        }
    }
    // Each thread stores one word. The first and the last may also hold other codewords' bytes, so the bytes are ORed into
    // words that `demap.wgsl` has zeroed.
    let first_byte = index * job.format.data_bytes;
    let data_bytes = row.bytes - parity;
    if 4 * lid < first_byte % 4 + data_bytes {
        // A negative index wraps to a large one, so `indices == clamped` holds just for this codeword's data bytes.
        let indices = 4 * lid + vec4u(0, 1, 2, 3) - first_byte % 4;
        let clamped = min(indices, vec4u(data_bytes - 1));
        var bytes = vec4u(codeword[clamped.x], codeword[clamped.y], codeword[clamped.z], codeword[clamped.w]);
        if job.format.reflect_bytes != 0 {
            bytes = reverseBits(bytes) >> vec4u(24);
        }
        atomicOr(&words[job.data_at + first_byte / 4 + lid], pack_bytes(select(vec4u(), bytes, indices == clamped)));
    }
}
