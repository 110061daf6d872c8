// Operations on a `Lock`, which is a burst's timing, carrier and level (see `state.wgsl`). The twin is `lock.rs`.
#import complex
#import state

// A timing offset alone, with no correction of the carrier or the level.
fn plain_lock(offset: i32, time: f32) -> Lock {
    return Lock(offset, time, 0.0, 0.0, 0.0, 1.0, 0);
}

// The same lock, with n counted from the symbol that is `symbols` later.
fn lock_after(lock: Lock, symbols: i32) -> Lock {
    var later = lock;
    later.offset += symbols;
    later.time += lock.drift * f32(symbols);
    later.phase = (lock.phase + lock.omega * f32(symbols)) % TAU;
    return later;
}
