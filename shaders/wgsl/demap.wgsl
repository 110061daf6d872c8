// Demap: accept the equalized burst if it is the job's best so far, and turn its symbols into descrambled bytes.
#import bytes
#import together

fn measurement_of(job: Job, state: State, reading: Reading) -> Measurement {
    let run = state.run;
    let symbols = f32(max(run.end - run.first, 1u));
    let data = max(symbols - f32(run.known), 1.0);
    let preamble_error = select(run.preamble_error / f32(max(run.known, 1u)), -1.0, run.known == 0);
    let unequalized_match = select(work[record_at(job, 0) + TRAINED_SCORE].y, 0.0, state.trained_at == 0);
    return Measurement(
        1, run.head.mirrored, run.head.offset + reading.shift, run.head.time, run.tracker.lock.omega,
        run.mean_gain / symbols, preamble_error, run.data_error / data, run.strain / data, unequalized_match,
        state.measurement.mean_power, state.measurement.peak_power,
    );
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lid: u32) {
    let index = group_index(group);
    if !has_reached(lid, index, LOCKED) {
        return;
    }
    let job = jobs[index];
    let format = format_of(job);
    let state = load_state(lid, index);
    var reading = Reading();
    var voted = false;
    let rescues = dispatch.effort == RESCUE && job.framer_at == 0;
    if rescues {
        let safest = largest(lid, select(0.0, abs(min(work[bench_at(job, 0) + lid % READINGS].x, 0.0)), lid < READINGS));
        reading = nth_reading(safest.lid);
        voted = -safest.value < VOTING_RISK;
    }
    let measurement = measurement_of(job, state, reading);
    let better = state.measurement.found == 0 || measurement.strain < BETTER_SHARE * state.measurement.strain;
    let accepted = select(better, voted, rescues);
    if lid == 0 {
        states[index].stage = select(IDLE, ACCEPTED, accepted);
        if accepted {
            states[index].measurement = measurement;
            states[index].reading = reading;
        }
    }
    if !accepted {
        return;
    }

    let symbols = symbols_of(job, state, reading);
    if job.taps_at != 0 && state.trained_at != 0 && lid < EQUALIZER_TAPS {
        output_vec2(job.taps_at + 2 * lid, work[state.trained_at + SPACED + lid]);
    }
    for (var at = lid; job.symbols_at != 0 && at < symbols.end - symbols.first; at += THREADS) {
        output_vec2(job.symbols_at + 2 * at, symbol(symbols, symbols.first + at) * inverseSqrt(format.mean_energy));
    }
    // With no code the bytes go straight out, in the output's own words.
    let lead = select(0u, job.data_at % 4, format.parity_bytes == 0);
    for (var four = lid; 4 * four < lead + job.coded_bytes; four += THREADS) {
        let places = 4 * four + vec4u(0, 1, 2, 3) - lead;
        let used = places < vec4u(job.coded_bytes);
        var bytes = vec4u();
        for (var lane = 0u; lane < 4; lane++) {
            bytes[lane] = coded_byte(job, format, symbols, select(0u, places[lane], used[lane]));
        }
        if format.parity_bytes == 0 {
            output_bytes(job.data_at / 4 + four, format, bytes, used);
        } else {
            work[coded_at(job) + 2 * four] = vec2f(bytes.xy);
            if used.z {
                work[coded_at(job) + 2 * four + 1] = vec2f(bytes.zw);
            }
        }
    }
}
