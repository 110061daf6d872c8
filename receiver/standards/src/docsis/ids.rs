//! Service IDs and interval usage codes (9.1.2).

use std::ops::RangeInclusive;

/// The SIDs that belong to one modem, the expanded range included.
const UNICAST_SIDS: RangeInclusive<u16> = 0x0001..=0x3DFF;
/// The well-known multicast SIDs of request/data intervals (Annex A).
const REQUEST_DATA_SIDS: RangeInclusive<u16> = 0x3FF1..=0x3FFE;

/// A 14-bit service ID.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Sid(u16);

impl Sid {
    pub const NOBODY: Self = Self(0);
    pub const BROADCAST: Self = Self(0x3FFF);

    pub fn new(value: u16) -> Option<Self> {
        (value <= Self::BROADCAST.0).then_some(Self(value))
    }

    /// Takes the low 14 bits of a field.
    pub fn masked(field: u16) -> Self {
        Self(field & Self::BROADCAST.0)
    }

    pub fn get(self) -> u16 {
        self.0
    }

    pub fn is_unicast(self) -> bool {
        UNICAST_SIDS.contains(&self.0)
    }

    /// The minislots in each request/data opportunity, which a well-known multicast SID gives in its low four bits.
    pub fn request_data_minislots(self) -> Option<u16> {
        REQUEST_DATA_SIDS.contains(&self.0).then_some(self.0 & 0xF)
    }
}

/// A 4-bit interval usage code.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Iuc(u8);

impl Iuc {
    pub const REQUEST: Self = Self(1);
    pub const REQUEST_DATA: Self = Self(2);
    pub const INITIAL_MAINTENANCE: Self = Self(3);
    pub const STATION_MAINTENANCE: Self = Self(4);
    pub const SHORT_DATA: Self = Self(5);
    pub const LONG_DATA: Self = Self(6);
    pub const NULL: Self = Self(7);
    pub const DATA_ACK: Self = Self(8);
    pub const ADVANCED_SHORT_DATA: Self = Self(9);
    pub const ADVANCED_LONG_DATA: Self = Self(10);
    pub const UNSOLICITED_GRANT: Self = Self(11);
    pub const EXPANSION: Self = Self(15);

    pub fn new(value: u8) -> Option<Self> {
        (value < 16).then_some(Self(value))
    }

    /// Takes the low 4 bits of a field.
    pub fn masked(field: u8) -> Self {
        Self(field & 0xF)
    }

    pub fn get(self) -> u8 {
        self.0
    }

    /// Whether modems send in such an interval.
    pub fn carries_bursts(self) -> bool {
        (Self::REQUEST..=Self::STATION_MAINTENANCE).contains(&self) || self.is_data_grant()
    }

    /// Whether it grants time to one flow's data.
    pub fn is_data_grant(self) -> bool {
        (Self::SHORT_DATA..=Self::LONG_DATA).contains(&self)
            || (Self::ADVANCED_SHORT_DATA..=Self::UNSOLICITED_GRANT).contains(&self)
    }

    pub fn is_ranging(self) -> bool {
        self == Self::INITIAL_MAINTENANCE || self == Self::STATION_MAINTENANCE
    }
}
