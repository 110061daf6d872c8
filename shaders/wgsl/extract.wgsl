// Channelize, second step of overlap-save: a band's bins times its matched filter, an inverse FFT, and the rest of its
// carrier taken off. From `spectra` into the band's ring.
//
// A size of 3 × 2^n is three transforms of every third bin, joined by a last butterfly. The inverse transform is the
// forward one with the real and imaginary parts swapped before and after.
#import fft

const THREADS: u32 = EXTRACT_POINTS / 16;

// After the transform it holds the real parts, and then the imaginary ones.
var<workgroup> exchange: array<f32, 2 * EXTRACT_POINTS>;

#unroll BANK RING_BANKS
@group(0) @binding(FIRST_RING_BINDING + $BANK) var<storage, read_write> ring_bank$BANK: array<vec2f>;
#end

// Keeps a block's sample unless it lies in a margin.
fn store_sample(task: Extraction, block: u32, sample: u32, value: vec2f) {
    let hop = task.inverse_size - 2 * task.margin;
    // It wraps for a sample in the first margin.
    let kept = sample - task.margin;
    if kept < hop {
        let at = task.ring.at + ((task.first_sample + block * hop + kept) & task.ring.mask);
#unroll BANK RING_BANKS
        if task.ring.bank == $BANK {
            ring_bank$BANK[at] = value;
            return;
        }
#end
    }
}

fn float_bin(at: u32) -> vec2f {
    return bitcast<vec2f>(vec2u(spectra[at], spectra[at + 1]));
}

// Leaves every 16th of the band's bins from `lowest` on in `points`. The upper eight are the negative frequencies.
fn load_bins(task: Extraction, block: u32, lowest: u32) {
    let mask = min(1u << task.forward_size_log, TRANSFORM_POINTS) - 1;
    let stride = task.inverse_size / 16;
#unroll I 16
    let bin$I = (lowest + $I * stride) & mask;
#end
    if task.is_packed != 0 {
        let spectrum_at = task.spectrum_at + (block << task.forward_size_log);
#unroll I 16
        points[($I + 8) % 16] = unpack2x16float(spectra[spectrum_at + bin$I]);
#end
        return;
    }
    var phase_at = task.spectrum_at + ((2 * block) << task.forward_size_log);
#unroll I 16
    points[($I + 8) % 16] = float_bin(phase_at + 2 * bin$I);
#end
    // X[k] = Σ X_m[k] e^(−j2πmk/N) over the phases m of a long block.
    for (var phase = 1u; phase * TRANSFORM_POINTS < (1u << task.forward_size_log); phase++) {
        let turns_per_bin = phase << (32 - task.forward_size_log);
        let step = conj(cis_fixed(turns_per_bin * stride));
        var turn = conj(cis_fixed(turns_per_bin * lowest));
        phase_at += 2 * TRANSFORM_POINTS;
#unroll I 16
        points[($I + 8) % 16] = add_product(points[($I + 8) % 16], float_bin(phase_at + 2 * bin$I), turn);
        turn = times(turn, step);
#end
    }
}

fn apply_response(task: Extraction, first_bin: u32) {
    let response_at = task.response_at + first_bin;
    let stride = task.inverse_size / 16;
#unroll I 16
    points[($I + 8) % 16] = points[($I + 8) % 16].yx * table_complex(response_at + $I * stride).x;
#end
}

fn exchanged(index: u32) -> vec2f {
    return vec2f(exchange[index], exchange[EXTRACT_POINTS + index]);
}

// y[n + qP] = Σ y_p[n] e^(j2πpq/3), for the three parts p of P samples each.
fn join_thirds(task: Extraction, part_log: u32) {
    let part_size = 1u << part_log;
    let carrier_once = conj(cis_fixed(task.sample_phase_step << part_log));
    let carrier_twice = times(carrier_once, carrier_once);
    for (var item = lid; item < task.blocks << part_log; item += THREADS) {
        let block = item >> part_log;
        let sample = item & (part_size - 1);
        let at = item + 2 * block * part_size;
        let first = exchanged(at);
        let second = exchanged(at + part_size);
        let third = exchanged(at + 2 * part_size);
        let sum = second + third;
        let along = first - 0.5 * sum;
        let across = quarter_turn(second - third) * sqrt(0.75);
        store_sample(task, block, sample, first + sum);
        store_sample(task, block, sample + part_size, times(along + across, carrier_once));
        store_sample(task, block, sample + 2 * part_size, times(along - across, carrier_twice));
    }
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, invocation: Invocation) {
    begin(invocation);
    let task = extractions[group.x];
    let part_log = firstTrailingBit(task.inverse_size);
    let parts = task.inverse_size >> part_log;
    let threads = 1u << (part_log - 4);
    let transform = lid >> (part_log - 4);
    let block = select(transform, transform / 3, parts == 3);
    let part = transform - block * parts;
    let j = lid & (threads - 1);
    if block < task.blocks {
        load_bins(task, block, task.lowest_bin + parts * j + part);
        apply_response(task, parts * j + part);
    }
    fft(part_log, block < task.blocks);
    workgroupBarrier();

    // One phasor is both the last butterfly's twiddle, e^(j2π·part·n/size), and the carrier's removal.
    if block < task.blocks {
        let sample_step = part * (0x55555555u >> part_log) - task.sample_phase_step;
        let step = cis_fixed(sample_step * threads);
        var turn = cis_fixed(sample_step * j - task.phase - block * task.block_phase_step);
        let at = (transform << part_log) + j;
#unroll R 16
        let sample$R = times(points[$R].yx, turn);
        exchange[at + $R * threads] = sample$R.x;
        exchange[EXTRACT_POINTS + at + $R * threads] = sample$R.y;
        turn = times(turn, step);
#end
    }
    workgroupBarrier();
    if parts == 3 {
        join_thirds(task, part_log);
        return;
    }
    for (var item = lid; item < task.blocks << part_log; item += THREADS) {
        store_sample(task, item >> part_log, item & (task.inverse_size - 1), exchanged(item));
    }
}
