mod framing;
mod messages;
mod scheduling;

use headwater_standards::docsis::{BurstDescriptor, Iuc, Map, MapElement, Modulation, Profile, Schedule, Sid, Ucd};
use headwater_standards::{Opportunity, Standard};

/// 64 symbols a minislot. Requests take two minislots and have no FEC; data is 16QAM in RS(40, 32).
fn ucd() -> Ucd {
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

fn schedule() -> Schedule {
    Schedule::new(Profile::new(ucd(), Standard::Docsis).unwrap())
}

/// From each element's SID, IUC and offset.
fn map(start_minislot: u32, elements: &[(u16, u8, u16)]) -> Map {
    let element = |&(sid, iuc, offset)| MapElement { sid: Sid::masked(sid), iuc: Iuc::masked(iuc), offset };
    Map {
        channel_id: 1,
        ucd_count: 7,
        start_minislot,
        elements: elements.iter().map(element).collect(),
        ..Map::default()
    }
}

fn take_all(schedule: &mut Schedule) -> Vec<Opportunity> {
    std::iter::from_fn(|| schedule.peek().inspect(|_| schedule.advance())).collect()
}
