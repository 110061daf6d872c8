// Admit: charge a band's retries to its budget in the jobs' order, and turn away those that it cannot pay for.
#import band_state
#import together

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lid: u32) {
    let band = bands[group.x];
    var spent = rings[band.state_at + SPENT].y;
    var retries = rings[band.state_at + RETRIES];
    if dispatch.effort == RETRAIN {
        spent = max(spent - RETRY_SHARE * f32(band.fresh) / band.samples_per_symbol, 0.0);
        retries = vec2f();
    }
    let end = band.first_job + band.jobs;
    for (var first = band.first_job; first < end; first += THREADS) {
        let wants = first + lid < end && states[first + lid].stage == LOCKED;
        for (var votes = ballot(lid, wants); any(votes != vec2u()); votes = without_first(votes)) {
            let index = first + first_voter(votes);
            let symbols = f32(jobs[index].plan.head_symbols) + AUDITION_COST * f32(states[index].auditions);
            let cost = jobs[index].plan.retry_charge * symbols;
            let paid = spent + cost <= RETRY_RESERVE;
            spent += select(0.0, cost, paid);
            retries += vec2f(f32(paid), f32(!paid));
            if !paid && lid == first_voter(votes) {
                states[first + lid].stage = IDLE;
            }
        }
    }
    storageBarrier();
    if lid == 0 {
        rings[band.state_at + SPENT].y = spent;
        rings[band.state_at + RETRIES] = retries;
    }
}
