//! wgpu panics on some faults of a device: in `Device::poll` if it is lost, for one. This turns such a panic into its
//! message.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, set_hook, take_hook};
use std::sync::Once;

thread_local! {
    /// Whether this thread is inside [`catch`].
    static IS_GUARDED: Cell<bool> = const { Cell::new(false) };
}

/// Returns the message of a panic in `call`, without printing it. Whatever `call` was changing must not be used again.
pub fn catch<T>(call: impl FnOnce() -> T) -> Result<T, String> {
    static INSTALL_QUIET_HOOK: Once = Once::new();
    INSTALL_QUIET_HOOK.call_once(|| {
        let earlier_hook = take_hook();
        set_hook(Box::new(move |panic| {
            if !IS_GUARDED.get() {
                earlier_hook(panic);
            }
        }));
    });
    let was_guarded = IS_GUARDED.replace(true);
    let outcome = catch_unwind(AssertUnwindSafe(call));
    IS_GUARDED.set(was_guarded);
    outcome.map_err(|payload| {
        let text = payload.downcast_ref::<String>().map(String::as_str).or(payload.downcast_ref::<&str>().copied());
        text.unwrap_or("wgpu panicked").to_owned()
    })
}
