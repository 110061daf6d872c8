//! How a port takes *planned* channels: those of DVB-RCC and RADSL, which one description defines with no UCDs or MAPs.

use headwater_standards::{IllegalValue, PlannedChannel, Tuning, dvb_rcc, radsl};

use super::Port;
use crate::Refusal;
use crate::channel::{Channel, ChannelKind};

impl Port {
    /// Whether [`Self::handle_planned`] would take this channel, if its ID were free and the port had the memory for its band.
    pub fn check_planned(&self, planned: &PlannedChannel) -> Result<Tuning, Refusal> {
        let channel_id = planned.id();
        planned.validate().map_err(|error| Refusal::IllegalPlan { channel_id, error })?;
        let checked_tuning = match planned {
            PlannedChannel::DvbRcc(plan) => {
                let tuning = dvb_rcc::Schedule::new(plan.clone(), 0.0).tuning();
                self.pipeline.check_band(tuning).map(|()| tuning)
            }
            PlannedChannel::Radsl(_) if usize::from(channel_id) > self.config.lines => {
                let limit = format!("at most {}, the number of lines in the feed", self.config.lines);
                return Err(Refusal::IllegalPlan { channel_id, error: IllegalValue::new("id", channel_id, limit) });
            }
            PlannedChannel::Radsl(plan) => plan.check_feed(&self.pipeline.feed).map(|()| plan.tuning()),
        };
        checked_tuning.map_err(|cause| Refusal::PlanOutsideFeed { channel_id, cause })
    }

    /// Adds a channel from the feed's present position on, or replaces the description of one of the same standard.
    pub fn handle_planned(&mut self, planned: PlannedChannel) -> Result<(), Refusal> {
        let tuning = self.check_planned(&planned)?;
        let channel_id = planned.id();
        let now_s = self.pipeline.clock.feed_time_s(self.position.unwrap_or(0));
        self.check_capacity(&[tuning], |_| true).map_err(|error| Refusal::OverCapacity { channel_id, error })?;
        let existing = self.pipeline.channels.get_mut(&channel_id).map(|channel| &mut channel.kind);
        let kind = match (planned, existing) {
            (PlannedChannel::DvbRcc(plan), Some(ChannelKind::DvbRcc(schedule))) => {
                *schedule = dvb_rcc::Schedule::new(plan, schedule.served_until_s().unwrap_or(now_s));
                return Ok(());
            }
            (PlannedChannel::DvbRcc(plan), None) => ChannelKind::DvbRcc(dvb_rcc::Schedule::new(plan, now_s)),
            (PlannedChannel::Radsl(plan), existing @ (None | Some(ChannelKind::Line(_)))) => {
                let line = radsl::Receiver::new(plan, &mut self.pipeline.lines.passbands)
                    .map_err(|cause| Refusal::PlanOutsideFeed { channel_id, cause })?;
                if let Some(ChannelKind::Line(old)) = existing {
                    old.replan(line);
                    return Ok(());
                }
                ChannelKind::Line(Box::new(line))
            }
            (_, Some(_)) => return Err(Refusal::OtherStandard { channel_id }),
        };
        self.pipeline.channels.insert(channel_id, Channel::new(kind));
        Ok(())
    }

    /// Tells the DVB-RCC channels where the feed ends, as their slots may otherwise go on for ever.
    pub(super) fn end_dvb_slots(&mut self, end_sample: i64) {
        for channel in self.pipeline.channels.values_mut() {
            if let ChannelKind::DvbRcc(schedule) = &mut channel.kind {
                schedule.feed_ends(self.pipeline.clock.feed_time_s(end_sample));
            }
        }
    }
}
