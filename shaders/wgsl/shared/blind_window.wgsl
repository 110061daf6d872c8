// The data symbols that blind acquisition searches. They lie well past the preamble, as whatever wiped that out may have
// lasted longer. The twin is `blind_window` in `blind.rs`.
#import tasks

// The window's length is a multiple of the CPU's vector length, so that both backends search the same symbols.
const BLIND_WINDOW_STEP: u32 = 16;

struct BlindWindow {
    first: u32,
    // It is 0 if the burst has too little data.
    count: u32,
    // One past the last symbol that is sure to be the burst's, even if the burst is early.
    burst_end: u32,
}

fn blind_window(params: BurstParams) -> BlindWindow {
    let burst_end = max(params.symbols, params.preamble_symbols + BLIND_SHIFT) - BLIND_SHIFT;
    let count = min(BLIND_SYMBOLS, burst_end - params.preamble_symbols) / BLIND_WINDOW_STEP * BLIND_WINDOW_STEP;
    let first = min(params.preamble_symbols + BLIND_DISTANCE, burst_end - count);
    return BlindWindow(first, count, burst_end);
}
