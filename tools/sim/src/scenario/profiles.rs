//! UCDs with the burst profiles that CMTSs commonly use. All have minislots of 64 symbols where the rate allows.

use headwater_standards::docsis::{BurstDescriptor, Iuc, Modulation, Ucd};
use rand::{Rng, SeedableRng};

use crate::Random;

/// A type 4 descriptor for QPSK, from the preamble's offset and length in bits, T, k and the guard.
fn burst(iuc: Iuc, (offset, bits): (u16, u16), fec_t: u8, fec_k: u8, guard_symbols: u8) -> BurstDescriptor {
    BurstDescriptor {
        iuc,
        advanced: false,
        modulation: Modulation::Qpsk,
        differential: false,
        preamble_bits: bits,
        preamble_offset_bits: offset,
        fec_t,
        fec_k,
        scrambler_seed: Some(0x0152 >> 1),
        max_minislots: if iuc == Iuc::SHORT_DATA || iuc == Iuc::ADVANCED_SHORT_DATA { 6 } else { 0 },
        guard_symbols,
        shortened: false,
        interleaver_depth: 1,
        interleaver_block_bytes: 0,
        qpsk1_preamble: false,
        scdma: None,
    }
}

fn ucd(channel_id: u8, frequency_hz: u32, symbol_rate_hz: u32, bursts: Vec<BurstDescriptor>) -> Ucd {
    let advanced = bursts.iter().all(|burst| burst.advanced);
    let mut preamble = vec![0; if advanced { 192 } else { 128 }];
    Random::seed_from_u64(channel_id.into()).fill(&mut preamble[..]);
    Ucd {
        advanced,
        channel_id,
        change_count: 1,
        minislot_ticks: (10_240_000 / symbol_rate_hz.max(1)).clamp(2, 128) as u8,
        downstream_id: 1,
        symbol_rate_hz,
        frequency_hz,
        preamble,
        scdma: None,
        bursts,
    }
}

/// DOCSIS 1.x QPSK with fixed codewords, behind the preamble `CC` .. `CC 0D`.
pub fn qpsk(channel_id: u8, frequency_hz: u32, symbol_rate_hz: u32) -> Ucd {
    let tail = |bits| (1024 - bits, bits);
    let bursts = vec![
        burst(Iuc::REQUEST, tail(64), 0, 16, 8),
        burst(Iuc::REQUEST_DATA, tail(72), 5, 75, 8),
        burst(Iuc::INITIAL_MAINTENANCE, tail(128), 5, 34, 48),
        burst(Iuc::STATION_MAINTENANCE, tail(128), 5, 34, 48),
        burst(Iuc::SHORT_DATA, tail(72), 5, 75, 8),
        burst(Iuc::LONG_DATA, tail(80), 8, 220, 8),
    ];
    Ucd { preamble: [&[0xCC; 127][..], &[0x0D]].concat(), ..ucd(channel_id, frequency_hz, symbol_rate_hz, bursts) }
}

/// DOCSIS 1.x with 16QAM data and shortened codewords.
pub fn qam16(channel_id: u8, frequency_hz: u32, symbol_rate_hz: u32) -> Ucd {
    let scrambler_seed = Some(0x1234 + 101 * u16::from(channel_id));
    let data = |burst| BurstDescriptor { modulation: Modulation::Qam16, shortened: true, scrambler_seed, ..burst };
    let bursts = vec![
        burst(Iuc::REQUEST, (0, 56), 0, 16, 8),
        data(burst(Iuc::REQUEST_DATA, (448, 168), 6, 78, 8)),
        burst(Iuc::INITIAL_MAINTENANCE, (64, 384), 5, 34, 48),
        burst(Iuc::STATION_MAINTENANCE, (64, 384), 5, 34, 48),
        data(burst(Iuc::SHORT_DATA, (448, 168), 6, 78, 8)),
        data(burst(Iuc::LONG_DATA, (616, 192), 8, 220, 8)),
    ];
    ucd(channel_id, frequency_hz, symbol_rate_hz, bursts)
}

/// A-TDMA with shortened codewords, a QPSK1 preamble on data, and no interleaver.
pub fn atdma(channel_id: u8, frequency_hz: u32, symbol_rate_hz: u32, modulation: Modulation) -> Ucd {
    let data = |burst| BurstDescriptor { modulation, shortened: true, qpsk1_preamble: true, ..burst };
    let bursts = [
        burst(Iuc::REQUEST, (0, 64), 0, 16, 8),
        data(burst(Iuc::REQUEST_DATA, (960, 104), 6, 78, 8)),
        burst(Iuc::INITIAL_MAINTENANCE, (64, 640), 5, 34, 48),
        burst(Iuc::STATION_MAINTENANCE, (64, 640), 5, 34, 48),
        data(burst(Iuc::ADVANCED_SHORT_DATA, (960, 104), 6, 78, 8)),
        data(burst(Iuc::ADVANCED_LONG_DATA, (1100, 128), 16, 223, 8)),
    ];
    let bursts = bursts.map(|burst| BurstDescriptor { advanced: true, interleaver_block_bytes: 2048, ..burst });
    ucd(channel_id, frequency_hz, symbol_rate_hz, bursts.to_vec())
}

/// Changes the descriptors of all data grants.
pub fn with_data(mut ucd: Ucd, change: impl Fn(&mut BurstDescriptor)) -> Ucd {
    ucd.bursts.iter_mut().filter(|burst| burst.iuc >= Iuc::SHORT_DATA).for_each(change);
    ucd
}

/// Changes the code of long data grants.
pub fn with_long_code(ucd: Ucd, fec_t: u8, fec_k: u8) -> Ucd {
    with_data(ucd, |burst| {
        if burst.max_minislots == 0 {
            (burst.fec_t, burst.fec_k) = (fec_t, fec_k);
        }
    })
}
