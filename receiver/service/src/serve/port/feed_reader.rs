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
    let mut known_anchor = anchor(source.info());
    // This is `None` until the first samples have come.
    let mut known_restarts = None;
    while let Some(part) = source.fill(&mut cutter)? {
        // A packet feed learns its timestamp from its first packet, after the engine has been configured. A context packet
        // may adjust it later.
        let actual_anchor = anchor(source.info());
        if actual_anchor != known_anchor {
            known_anchor = actual_anchor;
            inbox.push_command(Box::new(move |port_thread| {
                port_thread.anchor.take_from_feed(&mut port_thread.port, actual_anchor)
            }));
        }
        let restarts = counters.restarts.load(Relaxed);
        match known_restarts.replace(restarts) {
            None => log_warnings(&mut *source),
            Some(known) if known != restarts => {
                let sample = part.first_sample;
                inbox.push_command(Box::new(move |port_thread| port_thread.anchor.note_restart(sample)));
            }
            Some(_) => {}
        }
        if !inbox.push_samples(part, params) {
            break;
        }
    }
    log_warnings(&mut *source);
    Ok(())
}
