// Despread: one interval of a frame, from chips to rows. If the chips are a residual, the rows lose what it has lost.
#import codes
#import together

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lid: u32) {
    if group_index(group) >= dispatch.count {
        return;
    }
    let frame = frame_of(group_index(group));
    let framer = framer_of(jobs[frame.first_job]);
    let interval = group.y;
    let action = broadcast(lid, vec2u(u32(work[frame.at].x))).x;
    if action == UNTOUCHED || interval >= framer.intervals {
        return;
    }
    for (var chip = lid; chip < CODES; chip += THREADS) {
        interval_values[chip] = work[chips_at(frame, framer) + interval * CODES + chip];
    }
    prepare_codes(lid, framer);
    for (var row = lid; row < CODES; row += THREADS) {
        let code = code_of(frame, framer, interval, row);
        var sum = ZERO;
        for (var chip = 0u; chip < CODES; chip++) {
            sum += code_chip(code, chip) * interval_values[chip];
        }
        let at = row_at(frame.at, interval, row);
        if action == SUBTRACTED {
            sum = work[at] + (sum - work[at + framer.intervals * CODES]) * work[frame.at].y;
        }
        work[at] = sum;
    }
}
