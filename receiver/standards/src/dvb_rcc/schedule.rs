//! A channel's slots, as opportunities.

use std::sync::Arc;

use headwater_phy::{BurstFormat, BurstSpec, SearchWindow, SingleCarrier, Waveform};

use super::slot::{CODED_BYTES, FORMAT, SLOT_SYMBOLS};
use super::{BURST_SYMBOLS, Plan, ROLL_OFF_PERCENT, Role};
use crate::opportunity::Framing;
use crate::{Opportunity, Slot, Tuning};

/// Of one gap in the feed, which may claim to last for years.
pub const MAX_UNHEARD_SLOTS: u64 = 65_536;
/// A ranged terminal stays within the guard byte.
const RANGED_WINDOW_SYMBOLS: u32 = 3;
/// A whole slot either way, with the pause that may follow it.
const RANGING_WINDOW_SYMBOLS: u32 = SLOT_SYMBOLS + 8;
/// 50 ppm of the top of the band (5.2.3.1), which is 65 MHz unless the channel lies higher.
const CARRIER_TOLERANCE: f32 = 50e-6;
const TOP_OF_BAND_HZ: u32 = 65_000_000;

/// Slots are timed by the feed, not by the master clock.
#[derive(Clone, Debug)]
pub struct Schedule {
    plan: Arc<Plan>,
    format: Arc<BurstFormat>,
    /// The next slot, which is no guard, and whether it is for ranging.
    next: u64,
    ranging: bool,
    end: u64,
    /// The slot after the last that was served.
    served: Option<u64>,
}

impl Schedule {
    /// Leaves out the slots that start before `from_s`. The plan has passed [`Plan::validate`].
    pub fn new(plan: Plan, from_s: f64) -> Self {
        let (first, end) = (plan.slot_from(from_s), plan.slots.map_or(u64::MAX, u64::from));
        let mut schedule =
            Self { plan: Arc::new(plan), format: FORMAT.clone(), next: 0, ranging: false, end, served: None };
        schedule.go_to(first);
        schedule
    }

    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    pub fn tuning(&self) -> Tuning {
        Tuning {
            frequency_hz: self.plan.frequency_hz,
            symbol_rate_hz: self.plan.grade.symbol_rate_hz(),
            roll_off_percent: ROLL_OFF_PERCENT,
            longest_symbols: BURST_SYMBOLS + 2 * RANGING_WINDOW_SYMBOLS,
        }
    }

    fn go_to(&mut self, slot: u64) {
        self.next = slot;
        loop {
            match self.plan.role(self.next) {
                Role::Guard => self.next += 1,
                role => break self.ranging = role == Role::Ranging,
            }
        }
    }

    /// When the next opportunity starts, in seconds of the feed.
    pub fn next_time_s(&self) -> Option<f64> {
        (self.next < self.end).then(|| self.plan.slot_time_s(self.next))
    }

    /// The next opportunity. `start_count` is the master clock at [`Self::next_time_s`].
    pub fn opportunity(&self, start_count: i64) -> Opportunity {
        let tuning = self.tuning();
        let slot = Slot {
            channel_id: self.plan.id,
            minislot: self.next as u32,
            sid: 0,
            iuc: 0,
            start_count,
            contention: true,
            joining: self.ranging,
            symbol_rate_hz: tuning.symbol_rate_hz,
            framing: Framing::DvbRcc(super::Framing { target_power_dbfs: self.plan.target_power_dbfs }),
        };
        let window_symbols = if self.ranging { RANGING_WINDOW_SYMBOLS } else { RANGED_WINDOW_SYMBOLS };
        let window = SearchWindow { early_symbols: window_symbols, late_symbols: window_symbols };
        let burst = BurstSpec {
            // Terminals have no pre-equalizer, so not even a ranging burst trains taps.
            waveform: Waveform::SingleCarrier(SingleCarrier { window, may_be_mirrored: false, is_ranging: false }),
            format: self.format.clone(),
            data_symbols: 4 * CODED_BYTES,
            coded_bytes: CODED_BYTES,
            max_frequency_error_hz: CARRIER_TOLERANCE * tuning.frequency_hz.max(TOP_OF_BAND_HZ) as f32,
            sender_id: None,
        };
        Opportunity { slot, tuning, burst }
    }

    pub fn advance(&mut self) {
        self.served = Some(self.next + 1);
        self.go_to(self.next + 1);
    }

    /// Where another plan must take over for no slot to be lost or served twice.
    pub fn served_until_s(&self) -> Option<f64> {
        self.served.filter(|_| self.next < self.end).map(|slot| self.plan.slot_time_s(slot))
    }

    /// Ends an endless plan with the last slot that starts before the feed's end.
    pub fn feed_ends(&mut self, end_s: f64) {
        self.end = self.plan.slots.map_or(self.plan.slot_from(end_s), u64::from);
    }

    /// 0 for an endless plan, whose slots are only ever those of the feed.
    pub fn opportunities_left(&self) -> u64 {
        self.opportunities_until(self.plan.slots.map_or(0, u64::from))
    }

    fn opportunities_until(&self, end: u64) -> u64 {
        self.plan.opportunities_before(end).saturating_sub(self.plan.opportunities_before(self.next))
    }

    /// Moves the slots that start before `until_s` to a schedule of their own, if there are any. An endless plan gives
    /// none if `until_s` is infinite, and at most [`MAX_UNHEARD_SLOTS`]. Also returns the opportunities dropped past that.
    pub fn split_off_until(&mut self, until_s: f64) -> Option<(Self, u64)> {
        self.next_time_s().filter(|&next_s| next_s < until_s)?;
        let end =
            if until_s.is_finite() { self.plan.slot_from(until_s) } else { self.plan.slots?.into() }.min(self.end);
        let kept = if self.plan.slots.is_some() { end } else { end.min(self.next + MAX_UNHEARD_SLOTS) };
        let dropped = self.opportunities_until(end) - self.opportunities_until(kept);
        let past = Self { end: kept, ..self.clone() };
        self.served = Some(end.max(self.next));
        self.go_to(end.max(self.next));
        Some((past, dropped))
    }
}
