//! Measures the service from outside, over loopback, on Linux. The load is made on the same machine.
//!
//! `cargo bench -p headwater --bench service [udp] [live [PACE]] [subscribers]`, or
//! `latency [CHANNELS [SECONDS [BATCH]]]`, or `soak [MINUTES]`
//!
//! The variable `HEADWATER` names another build of the program to measure.

mod latency;
mod live;
mod process;
mod sender;
mod soak;
mod subscribers;
mod udp;
mod workload;

use anyhow::Result;

use crate::workload::simulate;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let (flags, words): (Vec<_>, Vec<_>) = std::env::args().skip(1).partition(|word| word.starts_with('-'));
    // `cargo test --all-targets` runs this too, without the flag.
    if !flags.iter().any(|flag| flag == "--bench") {
        return Ok(());
    }
    let word_or = |index: usize, default| words.get(index).map_or(default, String::as_str);
    match word_or(0, "") {
        "soak" => {
            let minutes: f64 = word_or(1, "30").parse()?;
            soak::run(60.0 * minutes).await
        }
        "latency" => {
            let channels = word_or(1, "3").parse()?;
            let duration_s = word_or(2, "60").parse()?;
            latency::run(channels, duration_s, word_or(3, "0.25ms")).await
        }
        _ => run_on_recordings(&words).await,
    }
}

/// Runs those of `udp`, `live` and `subscribers` that `words` names, or all three if it is empty.
async fn run_on_recordings(words: &[String]) -> Result<()> {
    let is_wanted = |name: &str| words.is_empty() || words.iter().any(|word| word == name);
    let directory = tempfile::TempDir::new()?;
    let stem = simulate(directory.path(), "full-port")?;
    if is_wanted("udp") {
        udp::run(&stem).await?;
    }
    if is_wanted("live") {
        let pace = words.iter().find_map(|word| word.parse().ok()).unwrap_or(1.0);
        live::run("full-port", &stem, pace).await?;
        live::run("working-port", &simulate(directory.path(), "working-port")?, pace).await?;
    }
    if is_wanted("subscribers") {
        subscribers::run(&stem).await?;
    }
    Ok(())
}
