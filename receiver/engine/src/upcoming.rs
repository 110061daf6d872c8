//! Lists the opportunities that a port has yet to put out, wherever they are, for the bonded flows that wait for segments.

use headwater_standards::Report;
use headwater_standards::bonding::Upcoming;

use crate::channel::Channels;
use crate::clock::Clock;
use crate::unreported::PendingOpportunity;

/// The `queued` reports, the `submitted` opportunities, and those still scheduled before `until_sample`.
pub(crate) fn list<'a>(
    queued: impl Iterator<Item = &'a Report>,
    submitted: impl Iterator<Item = &'a PendingOpportunity>,
    channels: &'a Channels,
    clock: &'a Clock,
    until_sample: i64,
) -> impl Iterator<Item = Upcoming> {
    let queued = queued.map(|&Report { channel_id, sid, iuc, sample, .. }| Upcoming {
        channel_id,
        sid,
        iuc,
        start_sample: sample,
    });
    let submitted = submitted.map(|PendingOpportunity { slot, start_sample, .. }| Upcoming {
        channel_id: slot.channel_id,
        sid: slot.sid,
        iuc: slot.iuc,
        start_sample: *start_sample,
    });
    let until_count = clock.count_at(until_sample);
    let scheduled = channels.iter().flat_map(move |(&channel_id, channel)| {
        let intervals = channel.docsis_schedule().into_iter().flat_map(move |all| all.intervals_before(until_count));
        intervals.map(move |(interval, start_count)| Upcoming {
            channel_id,
            sid: interval.sid.get(),
            iuc: interval.iuc.get(),
            start_sample: clock.position(start_count).sample,
        })
    });
    queued.chain(submitted).chain(scheduled)
}
