//! Waits for the VITA 49 context packets that give what the user's hints leave out.

use std::io;

use super::datagrams::{DatagramLayout, DatagramReader};
use super::discard_log::DiscardLog;
use super::vita::{self, Context, Packet, StreamDecoder};
use crate::error::Fault;
use crate::hints::Hints;

/// Whether the hints leave out something that only a context packet can give.
pub(super) fn is_needed(hints: &Hints) -> bool {
    lacks_description(hints, &Context::default())
}

fn lacks_description(hints: &Hints, context: &Context) -> bool {
    matches!(StreamDecoder::new(hints, context), Err(Fault::Unknown { .. }))
}

/// Returns the ID of the first stream to describe itself, and its context. If the hints are enough, it returns at once, with no
/// ID and an empty context.
pub(super) fn wait(
    datagrams: &mut DatagramReader,
    hints: &Hints,
    discards: &mut DiscardLog,
) -> io::Result<(Option<u32>, Context)> {
    let mut described_stream_id = None;
    let mut description = Context::default();
    while lacks_description(hints, &description) {
        let Some(length_bytes) = datagrams.receive(DatagramLayout::default(), &mut [])? else { continue };
        match vita::parse(datagrams.current_bytes(0..length_bytes)) {
            Ok(Packet::Context { stream_id, context }) if described_stream_id.is_none_or(|id| id == stream_id) => {
                if described_stream_id.is_some() || context.hints() != Hints::default() {
                    described_stream_id = Some(stream_id);
                    description = context.or(description);
                }
            }
            Ok(Packet::Data { .. }) => {
                discards.count("no context packet has given the rate and frequency (--sample-rate, --frequency)");
            }
            Ok(Packet::Context { .. } | Packet::Other) => {}
            Err(cause) => discards.count(cause),
        }
        datagrams.advance();
    }
    Ok((described_stream_id, description))
}
