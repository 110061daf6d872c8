//! Catches the signals that ask the program to stop.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};

/// The exit code of a program that Ctrl-C has cut short, as a shell gives it.
pub const INTERRUPTED_EXIT_CODE: u8 = 130;
/// A command that has not ended this long after a signal is blocked on a pipe.
const MAX_STOPPING_TIME: Duration = Duration::from_secs(5);

/// The error of a command that a signal stopped before its input's end.
#[derive(Debug)]
pub struct Interrupted;

impl std::fmt::Display for Interrupted {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "stopped by a signal before the recording's end")
    }
}

impl std::error::Error for Interrupted {}

/// Tells a command that has no asynchronous runtime whether a signal has come.
#[derive(Clone, Default)]
pub struct StopFlag(Arc<AtomicBool>);

impl StopFlag {
    /// From now on a signal raises the flag. The program exits at a second one, or if it then takes too long to end.
    pub fn catch_signals(&self) -> Result<()> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let first_signal = runtime.block_on(async { stop_signal().map(Box::pin) })?;
        let flag = self.0.clone();
        let watch = async move {
            first_signal.await;
            flag.store(true, Ordering::Relaxed);
            if let Ok(second_signal) = stop_signal() {
                let _ = tokio::time::timeout(MAX_STOPPING_TIME, second_signal).await;
                std::process::exit(INTERRUPTED_EXIT_CODE.into());
            }
        };
        thread::Builder::new()
            .name("signals".to_owned())
            .spawn(move || runtime.block_on(watch))
            .context("starting a thread")?;
        Ok(())
    }

    pub fn is_raised(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

/// Starts to catch SIGTERM and SIGINT. The future completes when either comes.
#[cfg(unix)]
pub fn stop_signal() -> Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

#[cfg(not(unix))]
pub fn stop_signal() -> Result<impl Future<Output = ()>> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}
