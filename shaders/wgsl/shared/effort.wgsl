// Which jobs a pass takes, and what it starts from. The twin of `Band::attempt` on the CPU.
#import band_state
#import filter
#import format

struct Start {
    due: bool,
    auditions: bool,
    taps_at: u32,
    notch_at: u32,
}

fn is_due(job: Job, index: u32) -> bool {
    let decoded = states[index].decoded != 0;
    switch dispatch.effort {
        case RANGING: {
            return job.train != 0;
        }
        case PLAIN: {
            return job.train == 0;
        }
        case RETRAIN: {
            return !decoded || (states[index].strained != 0 && job.memory_at != 0);
        }
        case RESTART: {
            return !decoded;
        }
        default: {
            let coded = codeword_count(job, format_of(job)) > 0;
            return coded && states[index].last_codeword_decoded == 0 && job.memory_at != 0;
        }
    }
}

fn is_worth_an_audition(state_at: u32, measurement: Measurement) -> bool {
    let hung = rings[state_at + HUNG];
    let loud = max(measurement.mean_power, measurement.peak_power) > GALLERY_POWER_SHARE * hung.y;
    return hung.x > 0.0 && (measurement.found != 0 || loud);
}

fn choose_start(lid: u32, job: Job, index: u32) -> Start {
    let state_at = bands[job.band].state_at;
    let retrains = dispatch.effort == RETRAIN || dispatch.effort == RESTART;
    var notched = is_engaged(state_at) || (retrains && has_notches(state_at));
    var taps_at = select(0u, job.memory_at, job.train == 0 && is_remembered(job.memory_at));
    var due = job.framer_at == 0 && is_due(job, index);
    let auditions = dispatch.effort == RESTART && is_worth_an_audition(state_at, states[index].measurement);
    if dispatch.effort == RESTART {
        if auditions || taps_at != 0 {
            taps_at = 0;
        } else {
            due &= notched;
            notched = false;
        }
    } else if dispatch.effort == RETRAIN && !notched {
        due &= states[index].measurement.found != 0 && job.train == 0;
    }
    let agreed = broadcast(lid, vec2u(u32(due) + 2 * u32(auditions) + 4 * u32(notched), taps_at));
    return Start(agreed.x % 2 != 0, agreed.x % 4 >= 2, agreed.y, select(0u, state_at + NOTCH, agreed.x >= 4));
}
