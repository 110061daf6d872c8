// Vote: decode a rescued burst's last codeword under one reading, which the group's y picks, and leave the risk that
// the result is wrong on the bench.
#import reed_solomon

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lid: u32) {
    let index = group_index(group);
    if !has_reached(lid, index, LOCKED) {
        return;
    }
    let job = jobs[index];
    let format = format_of(job);
    let reading = nth_reading(group.y);
    var chance = 0.0;
    if i32(job.plan.preamble_symbols) + reading.shift >= 0 {
        let symbols = symbols_of(job, load_state(lid, index), reading);
        let row = row_of(job, format, codeword_count(job, format) - 1);
        for (var at = lid; at < row.bytes; at += THREADS) {
            word[at] = coded_byte(job, format, symbols, place_of(row, at));
        }
        let mend = correct_word(lid, job, format, symbols, row);
        chance = select(0.0, risk(row.bytes, format.parity_bytes, mend.erasures, mend.errors), mend.mended);
    }
    if lid == 0 {
        work[bench_at(job, 0) + group.y] = vec2f(chance);
    }
}
