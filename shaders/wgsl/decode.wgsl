// Decode: deinterleave one codeword, correct it and write its data. The list gives each codeword's job.
#import fates
#import reed_solomon

fn fate_of(mend: Mend, bytes: u32, parity: u32) -> u32 {
    if !mend.mended {
        return FAILED | (parity << SPENT_SHIFT);
    }
    let spent = mend.erasures + 2 * mend.errors;
    let safe = mend.erasures == 0 || risk(bytes, parity, mend.erasures, mend.errors) <= SAFE_RISK;
    return select(select(GUESSED, CORRECTED, safe && !mend.flipped), CLEAN, spent == 0) | (spent << SPENT_SHIFT);
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lid: u32) {
    if group_index(group) >= dispatch.count {
        return;
    }
    let index = tables[dispatch.list_at + group_index(group)];
    if broadcast(lid, vec2u(states[index].stage)).x != ACCEPTED {
        return;
    }
    let job = jobs[index];
    let format = format_of(job);
    let state = load_state(lid, index);
    let codeword = group_index(group) - job.first_codeword;
    let row = row_of(job, format, codeword);
    for (var at = lid; at < row.bytes; at += THREADS) {
        let place = place_of(row, at);
        word[at] = u32(work[coded_at(job) + place / 2][place % 2]);
    }
    let mend = correct_word(lid, job, format, symbols_of(job, state, state.reading), row);
    if lid == 0 {
        atomicStore(&output[job.fates_at + codeword], fate_of(mend, row.bytes, format.parity_bytes));
    }
    let first = job.data_at + codeword * format.data_bytes;
    let places = 4 * lid + vec4u(0, 1, 2, 3) - first % 4;
    let used = places < vec4u(row.bytes - format.parity_bytes);
    if any(used) {
        let bytes = vec4u(word[places.x % 256], word[places.y % 256], word[places.z % 256], word[places.w % 256]);
        output_bytes(first / 4 + lid, format, bytes, used);
    }
}
