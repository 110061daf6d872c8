//! The thread that reads a port's feed into its inbox.

use std::sync::atomic::Ordering::Relaxed;

use anyhow::Result;
use headwater_iq::{FeedCounters, Source};
use headwater_phy::BatchCutter;

use super::inbox::{Inbox, QueueParams};
use super::port_thread::PortCommand;
use crate::port::{anchor, log_warnings};

/// Returns when the feed ends or fails, or when the inbox accepts no more samples.
pub fn read_feed(
    mut source: Box<dyn Source>,
    counters: &FeedCounters,
    inbox: &Inbox<PortCommand>,
    params: QueueParams,
    is_lossless: bool,
) -> Result<()> {
    let mut cutter = BatchCutter::new(params.stride_bytes, params.batch_samples);
    if !is_lossless {
        // A live feed cannot wait for page faults, so its blocks are backed with memory now.
        cutter.prepare();
    }
    // A packet feed learns its timestamp from its first packet, after the engine has been configured.
    let configured_anchor = anchor(source.info());
    let Some(first_part) = source.fill(&mut cutter)? else { return Ok(()) };
    let actual_anchor = anchor(source.info());
    if actual_anchor != configured_anchor {
        inbox.push_command(Box::new(move |port_thread| {
            port_thread.anchor.take_from_feed(&mut port_thread.port, actual_anchor)
        }));
    }
    log_warnings(&mut *source);

    let mut known_restarts = counters.restarts.load(Relaxed);
    let mut is_accepted = inbox.push_samples(first_part, params);
    while is_accepted && let Some(part) = source.fill(&mut cutter)? {
        let restarts = counters.restarts.load(Relaxed);
        if restarts != known_restarts {
            known_restarts = restarts;
            let sample = part.first_sample;
            inbox.push_command(Box::new(move |port_thread| port_thread.anchor.note_restart(sample)));
        }
        is_accepted = inbox.push_samples(part, params);
    }
    log_warnings(&mut *source);
    Ok(())
}
