//! The progress bar of `decode` and `simulate`.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// A bar that runs to `total_samples`, or a running count if the total is unknown. It shows only on a terminal.
pub fn bar(total_samples: Option<u64>) -> ProgressBar {
    let (bar, template) = match total_samples {
        Some(samples) => (ProgressBar::new(samples), "{wide_bar} {percent:>3}%, {eta} left"),
        None => (ProgressBar::no_length(), "{spinner} {human_pos} samples in {elapsed}"),
    };
    let style = ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar());
    bar.with_style(style).with_finish(ProgressFinish::AndClear)
}
