//! A channel's settings, and where its slots lie (5.4.3).

use super::slot::SLOT_SYMBOLS;
use crate::IllegalValue;

pub const DEFAULT_TARGET_POWER_DBFS: f32 = -30.0;
/// Every slot of a plan that has an end is reported, even beyond the feed's end. So such a plan may not be much longer
/// than a recording.
const MAX_SLOTS: u32 = 10_000_000;
const MAX_RANGING_SLOTS: usize = 65_536;
/// Each ranging slot has a guard slot on either side, so they are at least this many slots apart.
const MIN_RANGING_SPACING: u32 = 3;
/// A time that is at most this much after a slot's start counts as that start, which absorbs rounding errors.
const TIME_TOLERANCE_SYMBOLS: f64 = 1e-3;

/// The upstream's bit rate: 256 kbit/s, 1.544 Mbit/s or 3.088 Mbit/s (5.2.3.5).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Grade {
    A,
    B,
    C,
}

/// Slots that follow each other with no pause. At grades B and C, a group starts each millisecond.
struct SlotGroup {
    slots: u64,
    /// The symbols from one group's start to the next one's.
    period_symbols: u64,
}

impl Grade {
    pub fn from_bit_rate(bit_rate: u32) -> Result<Self, IllegalValue> {
        let grade = [Self::A, Self::B, Self::C].into_iter().find(|grade| grade.bit_rate() == bit_rate);
        grade.ok_or_else(|| IllegalValue::new("bit_rate", bit_rate, "256000, 1544000 or 3088000"))
    }

    pub fn bit_rate(self) -> u32 {
        2 * self.symbol_rate_hz()
    }

    pub fn symbol_rate_hz(self) -> u32 {
        match self {
            Self::A => 128_000,
            Self::B => 772_000,
            Self::C => 1_544_000,
        }
    }

    fn slot_group(self) -> SlotGroup {
        match self {
            Self::A => SlotGroup { slots: 1, period_symbols: SLOT_SYMBOLS.into() },
            Self::B => SlotGroup { slots: 3, period_symbols: 772 },
            Self::C => SlotGroup { slots: 6, period_symbols: 1544 },
        }
    }

    /// The symbols from the start of slot 0 to the start of `slot`.
    fn symbols_before(self, slot: u64) -> u64 {
        let group = self.slot_group();
        slot / group.slots * group.period_symbols + slot % group.slots * u64::from(SLOT_SYMBOLS)
    }
}

/// What a slot is for (5.5.2.4).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// Contention, reserved or fixed-rate access, which look the same on the wire.
    Data,
    Ranging,
    /// A slot beside a ranging slot. It stays empty, and is not an opportunity.
    Guard,
}

/// A channel's settings. The fields are named as in a TOML plan.
#[derive(Clone, Debug, PartialEq)]
pub struct Plan {
    pub id: u8,
    pub frequency_hz: u32,
    pub grade: Grade,
    /// The time from the feed's first sample to the centre of slot 0's first symbol.
    pub first_slot_s: f64,
    /// The number of slots, or `None` if they go on for as long as the feed does.
    pub slots: Option<u32>,
    /// The numbers of the ranging slots, in ascending order.
    pub ranging_slots: Vec<u32>,
    /// The ranging slots recur after this many slots.
    pub ranging_period: Option<u32>,
    /// The level that power corrections aim for.
    pub target_power_dbfs: f32,
}

impl Plan {
    /// An endless plan with no ranging slots.
    pub fn new(id: u8, frequency_hz: u32, grade: Grade) -> Self {
        Self {
            id,
            frequency_hz,
            grade,
            first_slot_s: 0.0,
            slots: None,
            ranging_slots: Vec::new(),
            ranging_period: None,
            target_power_dbfs: DEFAULT_TARGET_POWER_DBFS,
        }
    }

    pub fn validate(&self) -> Result<(), IllegalValue> {
        IllegalValue::within("id", self.id, 1..=255)?;
        IllegalValue::require(
            (0.0..=1e8).contains(&self.first_slot_s),
            "first_slot_s",
            self.first_slot_s,
            "0 to 100000000",
        )?;
        let target_dbfs = self.target_power_dbfs;
        IllegalValue::require((-120.0..=0.0).contains(&target_dbfs), "target_power_dbfs", target_dbfs, "-120 to 0")?;
        if let Some(slots) = self.slots {
            IllegalValue::within("slots", slots as usize, 1..=MAX_SLOTS as usize)?;
        }
        if let Some(period) = self.ranging_period {
            IllegalValue::within("ranging_period", period as usize, MIN_RANGING_SPACING as usize..=MAX_SLOTS as usize)?;
        }
        self.validate_ranging_slots()
    }

    fn validate_ranging_slots(&self) -> Result<(), IllegalValue> {
        IllegalValue::within("the number of ranging_slots", self.ranging_slots.len(), 0..=MAX_RANGING_SLOTS)?;
        let (Some(&first), Some(&last)) = (self.ranging_slots.first(), self.ranging_slots.last()) else {
            return Ok(());
        };
        if let Some(end) = self.ranging_period.or(self.slots) {
            IllegalValue::within("an entry of ranging_slots", last as usize, 0..=end as usize - 1)?;
        }
        let check_step = |slot: u32, next: i64| {
            let step = next - i64::from(slot);
            let field = format!("the step from {slot} to the next of ranging_slots");
            let limit = "at least 3, as each has a guard on either side";
            IllegalValue::require(step >= MIN_RANGING_SPACING.into(), &field, step, limit)
        };
        for pair in self.ranging_slots.windows(2) {
            check_step(pair[0], pair[1].into())?;
        }
        if let Some(period) = self.ranging_period {
            check_step(last, i64::from(first) + i64::from(period))?;
        }
        Ok(())
    }

    /// The time from the feed's first sample to the centre of a slot's first symbol.
    pub fn slot_time_s(&self, slot: u64) -> f64 {
        self.first_slot_s + self.grade.symbols_before(slot) as f64 / f64::from(self.grade.symbol_rate_hz())
    }

    /// The first slot that starts at or after a time.
    pub fn slot_from(&self, time_s: f64) -> u64 {
        let elapsed_symbols = (time_s - self.first_slot_s) * f64::from(self.grade.symbol_rate_hz());
        let symbol = (elapsed_symbols - TIME_TOLERANCE_SYMBOLS).ceil() as u64;
        let group = self.grade.slot_group();
        let whole_groups = symbol / group.period_symbols;
        // A time in the pause after a group leads to the next group's first slot.
        let slot_in_group = (symbol % group.period_symbols).div_ceil(SLOT_SYMBOLS.into()).min(group.slots);
        whole_groups * group.slots + slot_in_group
    }

    /// How many of the slots before `end` are not guards.
    pub(super) fn opportunities_before(&self, end: u64) -> u64 {
        // Ranging slot r has a guard at r + 1, and one at r − 1 unless r is 0.
        let trailing_guards = self.ranging_slots_before(end.saturating_sub(1));
        let leading_guards = self.ranging_slots_before(end + 1) - self.ranging_slots_before(1);
        end - trailing_guards - leading_guards
    }

    fn ranging_slots_before(&self, end: u64) -> u64 {
        let (whole_periods, remaining_slots) = match self.ranging_period.map(u64::from) {
            Some(period) => (end / period, end % period),
            None => (0, end),
        };
        let in_last_period = self.ranging_slots.partition_point(|&slot| u64::from(slot) < remaining_slots);
        whole_periods * self.ranging_slots.len() as u64 + in_last_period as u64
    }

    fn is_ranging_slot(&self, slot: u64) -> bool {
        let slot_in_period = self.ranging_period.map_or(slot, |period| slot % u64::from(period));
        u32::try_from(slot_in_period).is_ok_and(|slot| self.ranging_slots.binary_search(&slot).is_ok())
    }

    pub fn role(&self, slot: u64) -> Role {
        if self.is_ranging_slot(slot) {
            Role::Ranging
        } else if self.is_ranging_slot(slot + 1) || (slot > 0 && self.is_ranging_slot(slot - 1)) {
            Role::Guard
        } else {
            Role::Data
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slots_start_afresh_with_each_millisecond() {
        for (grade, slot, time_s) in [
            (Grade::A, 7, 0.014),
            (Grade::B, 5, 0.001 + 1024.0 / 1_544_000.0),
            (Grade::C, 6_000_005, 1000.0 + 2560.0 / 3_088_000.0),
        ] {
            let plan = Plan { first_slot_s: 0.25, ..Plan::new(1, 20_000_000, grade) };
            assert!((plan.slot_time_s(slot) - 0.25 - time_s).abs() < 1e-12);
            let around = [-1e-6, 0.0, 1e-6].map(|shift_s| plan.slot_from(0.25 + time_s + shift_s));
            assert_eq!(around, [slot, slot, slot + 1]);
            assert_eq!(plan.slot_from(0.0), 0);
        }
    }

    #[test]
    fn recurring_ranging_slots_keep_their_guards() {
        let mut plan = Plan { ranging_slots: vec![0], ranging_period: Some(4), ..Plan::new(1, 20_000_000, Grade::B) };
        let roles = [0, 1, 2, 3, 4].map(|slot| plan.role(slot));
        assert_eq!(roles, [Role::Ranging, Role::Guard, Role::Data, Role::Guard, Role::Ranging]);
        plan.ranging_slots.push(3);
        assert_eq!(plan.validate().unwrap_err().field, "the step from 3 to the next of ranging_slots");
    }

    #[test]
    fn opportunities_are_counted_as_the_roles_say() {
        for (ranging_slots, ranging_period) in [(vec![0, 4], Some(7)), (vec![2], Some(3)), (vec![1, 9], None)] {
            let plan = Plan { ranging_slots, ranging_period, ..Plan::new(1, 20_000_000, Grade::B) };
            let counted = |end| (0..end).filter(|&slot| plan.role(slot) != Role::Guard).count() as u64;
            assert!((0..30).all(|end| plan.opportunities_before(end) == counted(end)), "{plan:?}");
        }
    }

    #[test]
    fn slots_and_ranging_slots_are_limited() {
        for excess in [0, 1] {
            let plan = Plan::new(1, 20_000_000, Grade::B);
            let ranging_slots = (0..MAX_RANGING_SLOTS as u32 + excess).map(|index| 3 * index).collect();
            let plans = [Plan { slots: Some(MAX_SLOTS + excess), ..plan.clone() }, Plan { ranging_slots, ..plan }];
            assert_eq!(plans.map(|plan| plan.validate().is_ok()), [excess == 0; 2]);
        }
    }
}
