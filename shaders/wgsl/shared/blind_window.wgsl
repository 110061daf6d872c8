// The data on which a burst whose preamble is lost is locked.
#import tasks

struct BlindWindow {
    first: u32,
    count: u32,
    // The last symbols may be missing, if the burst is early.
    burst_end: u32,
}

fn blind_window(params: BurstParams) -> BlindWindow {
    let end = max(params.symbols, params.preamble_symbols + BLIND_SHIFT) - BLIND_SHIFT;
    let count = min(BLIND_SYMBOLS, end - params.preamble_symbols) / 16 * 16;
    return BlindWindow(min(params.preamble_symbols + BLIND_DISTANCE, end - count), count, end);
}
