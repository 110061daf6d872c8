//! A channel's slots, as opportunities.

use std::sync::Arc;

use headwater_phy::{BurstFormat, BurstSpec, SearchWindow, SingleCarrier, Waveform};

use super::plan::{Plan, Role};
use super::slot::{BURST_SYMBOLS, CODED_BYTES, FORMAT, ROLL_OFF_PERCENT, SLOT_SYMBOLS, SYMBOLS_PER_BYTE};
use crate::opportunity::{DvbRccFraming, Framing};
use crate::{Opportunity, Slot, Tuning};

/// The most slots of an endless plan that are reported for one gap in the feed, as a gap may claim to last for years.
pub const MAX_SLOTS_PER_GAP: u64 = 65_536;
/// How early or late a ranged terminal may be. It stays within the guard byte.
const RANGED_WINDOW_SYMBOLS: u32 = 3;
/// The longest pause between two slots, which is that of grade C.
const MAX_PAUSE_SYMBOLS: u32 = 8;
/// How early or late a terminal in a ranging slot may be: a whole slot, and the pause that may follow it.
const RANGING_WINDOW_SYMBOLS: u32 = SLOT_SYMBOLS + MAX_PAUSE_SYMBOLS;
/// A terminal's carrier may be off by this fraction of the top of the band (5.2.3.1).
const CARRIER_TOLERANCE: f32 = 50e-6;
/// For a channel that lies higher, its own frequency counts instead.
const TOP_OF_BAND_HZ: u32 = 65_000_000;

/// A cursor over a plan's slots, which skips the guards. Slots are timed by the feed, not by the master clock.
#[derive(Clone, Debug)]
pub struct Schedule {
    plan: Arc<Plan>,
    format: Arc<BurstFormat>,
    /// The slot of the next opportunity, which is never a guard.
    next_slot: u64,
    is_next_ranging: bool,
    /// The slot after the schedule's last.
    end_slot: u64,
    /// The slot after the last one that was handed out, if any was.
    served_until_slot: Option<u64>,
}

impl Schedule {
    /// Leaves out the slots that start before `from_s`. The plan must have passed [`Plan::validate`].
    pub fn new(plan: Plan, from_s: f64) -> Self {
        let first_slot = plan.slot_from(from_s);
        let mut schedule = Self {
            end_slot: plan.slots.map_or(u64::MAX, u64::from),
            plan: Arc::new(plan),
            format: FORMAT.clone(),
            next_slot: 0,
            is_next_ranging: false,
            served_until_slot: None,
        };
        schedule.seek(first_slot);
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

    /// Moves to the first opportunity at or after `slot`.
    fn seek(&mut self, mut slot: u64) {
        let mut role = self.plan.role(slot);
        while role == Role::Guard {
            slot += 1;
            role = self.plan.role(slot);
        }
        self.next_slot = slot;
        self.is_next_ranging = role == Role::Ranging;
    }

    fn has_next(&self) -> bool {
        self.next_slot < self.end_slot
    }

    /// When the next opportunity starts, in seconds of the feed.
    pub fn next_time_s(&self) -> Option<f64> {
        self.has_next().then(|| self.plan.slot_time_s(self.next_slot))
    }

    /// The next opportunity. `start_count` is the master clock at [`Self::next_time_s`].
    pub fn opportunity(&self, start_count: i64) -> Opportunity {
        let tuning = self.tuning();
        let slot = Slot {
            channel_id: self.plan.id,
            minislot: self.next_slot as u32,
            minislots: 1,
            sid: 0,
            iuc: 0,
            start_count,
            contention: true,
            is_initial_ranging: self.is_next_ranging,
            symbol_rate_hz: tuning.symbol_rate_hz,
            burst_symbols: self.format.preamble.len() as u32 + SYMBOLS_PER_BYTE * CODED_BYTES,
            framing: Framing::DvbRcc(DvbRccFraming { target_power_dbfs: self.plan.target_power_dbfs }),
        };
        let window_symbols = if self.is_next_ranging { RANGING_WINDOW_SYMBOLS } else { RANGED_WINDOW_SYMBOLS };
        let window = SearchWindow { early_symbols: window_symbols, late_symbols: window_symbols };
        // Terminals have no pre-equalizer, so not even a ranging burst trains taps.
        let single_carrier =
            SingleCarrier { window, may_be_mirrored: false, is_ranging: false, peak_rank: None, may_collide: false };
        let burst = BurstSpec {
            waveform: Waveform::SingleCarrier(single_carrier),
            format: self.format.clone(),
            data_symbols: SYMBOLS_PER_BYTE * CODED_BYTES,
            coded_bytes: CODED_BYTES,
            max_frequency_error_hz: CARRIER_TOLERANCE * tuning.frequency_hz.max(TOP_OF_BAND_HZ) as f32,
            sender_id: None,
        };
        Opportunity { slot, tuning, burst }
    }

    /// Moves past the next opportunity.
    pub fn advance(&mut self) {
        self.serve_until(self.next_slot + 1);
    }

    fn serve_until(&mut self, slot: u64) {
        self.served_until_slot = Some(slot);
        self.seek(slot);
    }

    /// The time at which another plan must take over, for no slot to be lost or served twice. It is `None` before the
    /// first opportunity has been served, and after the last.
    pub fn served_until_s(&self) -> Option<f64> {
        let slot = self.served_until_slot?;
        self.has_next().then(|| self.plan.slot_time_s(slot))
    }

    /// Ends an endless plan with the last slot that starts before the feed's end.
    pub fn feed_ends(&mut self, end_s: f64) {
        self.end_slot = self.plan.slots.map_or(self.plan.slot_from(end_s), u64::from);
    }

    /// Returns 0 for an endless plan, which has slots only where the feed has samples.
    pub fn opportunities_left(&self) -> u64 {
        self.opportunities_until(self.plan.slots.map_or(0, u64::from))
    }

    fn opportunities_until(&self, end_slot: u64) -> u64 {
        self.plan.opportunities_before(end_slot).saturating_sub(self.plan.opportunities_before(self.next_slot))
    }

    /// Moves the slots that start before `until_s` to a schedule of their own, if there are any.
    ///
    /// An endless plan gives no slots if `until_s` is infinite, and otherwise at most [`MAX_SLOTS_PER_GAP`]. The second
    /// value is the number of opportunities that this limit dropped.
    pub fn split_off_until(&mut self, until_s: f64) -> Option<(Self, u64)> {
        if !self.next_time_s().is_some_and(|next_s| next_s < until_s) {
            return None;
        }
        let until_slot = if until_s.is_finite() { self.plan.slot_from(until_s) } else { self.plan.slots?.into() };
        let until_slot = until_slot.min(self.end_slot);
        let is_endless = self.plan.slots.is_none();
        let kept_until_slot = if is_endless { until_slot.min(self.next_slot + MAX_SLOTS_PER_GAP) } else { until_slot };
        let dropped = self.opportunities_until(until_slot) - self.opportunities_until(kept_until_slot);
        let earlier = Self { end_slot: kept_until_slot, ..self.clone() };
        self.serve_until(until_slot.max(self.next_slot));
        Some((earlier, dropped))
    }
}
