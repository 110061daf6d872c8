// Review: close a pass for one band. Judge each accepted burst, remember the taps that decoded one, and after the last
// pass write the measurements and the band's report.
#import band_state
#import fates
#import format
#import room
#import together

const MEASUREMENT_WORDS: u32 = 12;

// Returns whether the burst decoded.
fn judge(job: Job, index: u32) -> bool {
    let format = format_of(job);
    let codewords = codeword_count(job, format);
    var worst = CLEAN;
    var last = CLEAN;
    var spent = 0u;
    for (var codeword = 0u; codeword < codewords; codeword++) {
        let fate = atomicLoad(&output[job.fates_at + codeword]);
        last = extractBits(fate, 0u, SPENT_SHIFT);
        worst = max(worst, last);
        spent += fate >> SPENT_SHIFT;
    }
    let decoded = select(worst <= CORRECTED, states[index].measurement.strain < UNCODED_ERROR, codewords == 0);
    states[index].decoded = u32(decoded);
    states[index].strained = u32(codewords > 0 && 2 * spent >= codewords * format.parity_bytes);
    states[index].last_codeword_decoded = u32(last != FAILED);
    states[index].stage = IDLE;
    return decoded;
}

// Takes and returns the band's HUNG.
fn remember(lid: u32, band: Band, index: u32, hung: vec2f) -> vec2f {
    let job = jobs[index];
    let record = states[index].trained_at;
    let is_flat = work[record + TRAINED_LOCK + 2].y != 0.0;
    let tap = select(work[record + lid], ZERO, is_flat);
    if job.memory_at != 0 {
        rings[job.memory_at + lid] = tap;
    }
    let measurement = states[index].measurement;
    if job.train == 0 || is_flat || measurement.unequalized_match >= GALLERY_MATCH {
        return hung;
    }
    let count = u32(hung.x);
    rings[band.state_at + GALLERY + count % GALLERY_SIZE * ALL_TAPS + lid] = tap;
    let next = select(count + 1, GALLERY_SIZE, count + 1 == 2 * GALLERY_SIZE);
    return vec2f(f32(next), format_of(job).mean_energy / (measurement.gain * measurement.gain));
}

fn write_measurement(index: u32) {
    let found = states[index].measurement;
    var words = array(
        vec4u(found.found, found.mirrored, bitcast<u32>(found.offset), bitcast<u32>(found.time)),
        bitcast<vec4u>(vec4f(found.omega, found.gain, found.preamble_error, found.data_error)),
        bitcast<vec4u>(vec4f(found.strain, found.unequalized_match, found.mean_power, found.peak_power)),
    );
    for (var at = 0u; at < MEASUREMENT_WORDS; at++) {
        atomicStore(&output[index * MEASUREMENT_WORDS + at], words[at / 4][at % 4]);
    }
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lid: u32) {
    let band = bands[group.x];
    let end = band.first_job + band.jobs;
    var hung = rings[band.state_at + HUNG];
    var proves = false;
    var troubled = false;
    var excised = 0.0;
    for (var first = band.first_job; first < end; first += THREADS) {
        let index = first + lid;
        var learned = false;
        if index < end && states[index].stage == ACCEPTED {
            learned = judge(jobs[index], index) && states[index].trained_at != 0;
            proves |= learned && dispatch.effort > PLAIN && states[index].notch_at != 0;
            if jobs[index].framer_at != 0 && dispatch.effort > PLAIN {
                proves |= states[index].decoded != 0;
                excised += 1.0;
            }
        }
        if index < end {
            let coded = codeword_count(jobs[index], format_of(jobs[index])) > 0;
            troubled |= coded && states[index].measurement.found != 0 && states[index].decoded == 0;
            if dispatch.effort == RESCUE {
                write_measurement(index);
            }
        }
        // In the jobs' order, so that the last of a sender's bursts wins.
        for (var votes = ballot(lid, learned); any(votes != vec2u()); votes = without_first(votes)) {
            if lid < ALL_TAPS {
                hung = remember(lid, band, first + first_voter(votes), hung);
            }
        }
    }
    let sums = sum_four(lid, vec4f(f32(proves), f32(troubled), excised, 0.0));
    let verdicts = min(sums.xy, vec2f(1.0));
    storageBarrier();
    if lid == 0 {
        rings[band.state_at + HUNG] = hung;
        rings[band.state_at + RETRIES].x += sums.z;
        rings[band.state_at + VERDICTS] = vec2f(max(rings[band.state_at + VERDICTS].x, verdicts.x), verdicts.y);
        output_vec2(band.report_at, rings[band.state_at + RETRIES]);
        output_vec2(band.report_at + 2, rings[band.state_at + INGRESS] * f32(is_engaged(band.state_at)));
    }
    if lid < MAX_CARRIERS {
        output_vec2(band.report_at + 4 + 2 * lid, rings[band.state_at + TONES + lid]);
    }
}
