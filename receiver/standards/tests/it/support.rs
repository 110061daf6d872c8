//! The channel that the tests share, and the means to write its MAPs.

use headwater_standards::docsis::{BurstDescriptor, Iuc, Map, MapElement, Modulation, Profile, Schedule, Sid, Ucd};
use headwater_standards::{Opportunity, Standard};

pub const NOBODY: u16 = 0;
pub const BROADCAST: u16 = 0x3FFF;
/// The multicast SID of a request/data interval whose opportunities take three minislots each.
pub const EVERY_3_MINISLOTS: u16 = 0x3FF3;
/// The counts in a minislot of [`ucd`].
pub const MINISLOT_COUNTS: i64 = 256;

/// A channel with 64 symbols in a minislot. Requests take two minislots and have no FEC. Data is 16QAM in RS(40, 32).
pub fn ucd() -> Ucd {
    let data = BurstDescriptor {
        iuc: Iuc::LONG_DATA,
        advanced: false,
        modulation: Modulation::Qam16,
        differential: false,
        preamble_bits: 96,
        preamble_offset_bits: 0,
        fec_t: 4,
        fec_k: 32,
        scrambler_seed: Some(0xA9),
        max_minislots: 0,
        guard_symbols: 8,
        shortened: true,
        interleaver_depth: 1,
        interleaver_block_bytes: 0,
        qpsk1_preamble: false,
        scdma: None,
    };
    let bursts = vec![
        BurstDescriptor { iuc: Iuc::REQUEST, modulation: Modulation::Qpsk, fec_t: 0, ..data },
        BurstDescriptor { iuc: Iuc::REQUEST_DATA, ..data },
        BurstDescriptor { iuc: Iuc::INITIAL_MAINTENANCE, ..data },
        data,
    ];
    Ucd {
        advanced: false,
        is_docsis_3: false,
        channel_id: 1,
        change_count: 7,
        minislot_ticks: 4,
        downstream_id: 1,
        symbol_rate_hz: 2_560_000,
        frequency_hz: 20_000_000,
        preamble: (0..128).collect(),
        scdma: None,
        bursts,
    }
}

pub fn schedule() -> Schedule {
    Schedule::new(Profile::new(ucd(), Standard::Docsis).unwrap())
}

/// Makes a MAP from each element's SID, IUC and offset.
pub fn map(start_minislot: u32, elements: &[(u16, Iuc, u16)]) -> Map {
    let element = |&(sid, iuc, offset)| MapElement { sid: Sid::masked(sid), iuc, offset };
    Map {
        channel_id: 1,
        ucd_count: 7,
        start_minislot,
        elements: elements.iter().map(element).collect(),
        ..Map::default()
    }
}

pub fn take_all(schedule: &mut Schedule) -> Vec<Opportunity> {
    let mut opportunities = Vec::new();
    while let Some(opportunity) = schedule.peek() {
        opportunities.push(opportunity);
        schedule.advance();
    }
    opportunities
}
