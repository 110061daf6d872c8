//! A channel's settings, and where its slots lie (5.4.3).

use super::slot::SLOT_SYMBOLS;
use crate::Fault;

pub const DEFAULT_TARGET_POWER_DBFS: f32 = -30.0;
/// Slots beyond the feed's end are all reported, so a plan that has an end may not be much longer than a recording.
const MAX_SLOTS: u32 = 10_000_000;
const MAX_RANGING_SLOTS: usize = 65_536;

/// 5.2.3.5.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Grade {
    A,
    B,
    C,
}

impl Grade {
    pub fn from_bit_rate(bit_rate: u32) -> Result<Self, Fault> {
        let grade = [Self::A, Self::B, Self::C].into_iter().find(|grade| grade.bit_rate() == bit_rate);
        grade.ok_or_else(|| Fault::new("bit_rate", bit_rate, "256000, 1544000 or 3088000"))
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

    /// How many slots follow each other with no pause, and the symbols from one such group to the next.
    fn group(self) -> (u64, u64) {
        match self {
            Self::A => (1, SLOT_SYMBOLS.into()),
            Self::B => (3, 772),
            Self::C => (6, 1544),
        }
    }

    /// The symbols from the start of slot 0 to the start of this one.
    pub(super) fn slot_symbol(self, slot: u64) -> u64 {
        let (slots, symbols) = self.group();
        slot / slots * symbols + slot % slots * u64::from(SLOT_SYMBOLS)
    }
}

/// What a slot is for (5.5.2.4).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// Contention, reserved or fixed-rate access, which look the same on the wire.
    Data,
    Ranging,
    /// Beside a ranging slot. It is no opportunity.
    Guard,
}

/// The fields are named as in a TOML plan.
#[derive(Clone, Debug, PartialEq)]
pub struct Plan {
    pub id: u8,
    pub frequency_hz: u32,
    pub grade: Grade,
    /// From the feed's first sample to the centre of slot 0's first symbol.
    pub first_slot_s: f64,
    /// `None` if they go on for as long as the feed does.
    pub slots: Option<u32>,
    /// In ascending order.
    pub ranging_slots: Vec<u32>,
    /// The ranging slots recur after this many slots.
    pub ranging_period: Option<u32>,
    /// The level that power corrections aim for.
    pub target_power_dbfs: f32,
}

impl Plan {
    /// Endless, and with no ranging slot.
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

    pub fn validate(&self) -> Result<(), Fault> {
        Fault::within("id", self.id, 1..=255)?;
        Fault::require((0.0..=1e8).contains(&self.first_slot_s), "first_slot_s", self.first_slot_s, "0 to 100000000")?;
        let target = self.target_power_dbfs;
        Fault::require((-120.0..=0.0).contains(&target), "target_power_dbfs", target, "-120 to 0")?;
        Fault::within("slots", self.slots.unwrap_or(1) as usize, 1..=MAX_SLOTS as usize)?;
        Fault::within("ranging_period", self.ranging_period.unwrap_or(3) as usize, 3..=MAX_SLOTS as usize)?;
        Fault::within("the number of ranging_slots", self.ranging_slots.len(), 0..=MAX_RANGING_SLOTS)?;
        if let Some((&last, end)) = self.ranging_slots.last().zip(self.ranging_period.or(self.slots)) {
            Fault::within("an entry of ranging_slots", last as usize, 0..=end as usize - 1)?;
        }
        let slots = self.ranging_slots.iter().map(|&slot| i64::from(slot));
        let recurring = slots.clone().next().zip(self.ranging_period).map(|(slot, period)| slot + i64::from(period));
        slots.clone().zip(slots.skip(1).chain(recurring)).try_for_each(|(slot, next)| {
            let field = format!("the step from {slot} to the next of ranging_slots");
            Fault::require(next - slot >= 3, &field, next - slot, "at least 3, as each has a guard on either side")
        })
    }

    /// From the feed's first sample to the centre of a slot's first symbol.
    pub fn slot_time_s(&self, slot: u64) -> f64 {
        self.first_slot_s + self.grade.slot_symbol(slot) as f64 / f64::from(self.grade.symbol_rate_hz())
    }

    /// The first slot that starts at or after a time.
    pub fn slot_from(&self, time_s: f64) -> u64 {
        let (slots, symbols) = self.grade.group();
        let symbol = ((time_s - self.first_slot_s) * f64::from(self.grade.symbol_rate_hz()) - 1e-3).ceil() as u64;
        symbol / symbols * slots + (symbol % symbols).div_ceil(SLOT_SYMBOLS.into()).min(slots)
    }

    /// How many of the slots before this one are no guards.
    pub(super) fn opportunities_before(&self, slot: u64) -> u64 {
        let ranging_before = |slot: u64| {
            let (periods, rest) = self.ranging_period.map_or((0, slot), |n| (slot / u64::from(n), slot % u64::from(n)));
            let within = self.ranging_slots.partition_point(|&ranging| u64::from(ranging) < rest);
            periods * self.ranging_slots.len() as u64 + within as u64
        };
        slot - ranging_before(slot.saturating_sub(1)) - (ranging_before(slot + 1) - ranging_before(1))
    }

    pub fn role(&self, slot: u64) -> Role {
        let ranges = |slot: u64| {
            let place = self.ranging_period.map_or(slot, |period| slot % u64::from(period));
            u32::try_from(place).is_ok_and(|place| self.ranging_slots.binary_search(&place).is_ok())
        };
        if ranges(slot) {
            Role::Ranging
        } else if ranges(slot + 1) || slot.checked_sub(1).is_some_and(ranges) {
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
            assert_eq!((around, plan.slot_from(0.0)), ([slot, slot, slot + 1], 0));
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
        for past in [0, 1] {
            let plan = Plan::new(1, 20_000_000, Grade::B);
            let ranging_slots = (0..MAX_RANGING_SLOTS as u32 + past).map(|index| 3 * index).collect();
            let plans = [Plan { slots: Some(MAX_SLOTS + past), ..plan.clone() }, Plan { ranging_slots, ..plan }];
            assert_eq!(plans.map(|plan| plan.validate().is_ok()), [past == 0; 2]);
        }
    }
}
