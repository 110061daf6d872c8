//! A modem's transmitter, from MAC bytes to symbols (6.2.4 to 6.2.14).

use headwater_standards::Fault;
use headwater_standards::docsis::{BurstDescriptor, Iuc, Modulation, Place, Profile, scrambler_bytes};

use crate::reed_solomon::append_parity;
use crate::spreader::Rows;

/// One burst, after each stage.
#[derive(Clone, Debug, PartialEq)]
pub struct Burst {
    pub codewords: Vec<Vec<u8>>,
    pub interleaved: Vec<u8>,
    pub scrambled: Vec<u8>,
    /// Preamble and data, on the grid where QPSK0 is ±8. For a spread burst, row by row.
    pub symbols: Vec<(i8, i8)>,
    /// What a spread burst sends in their place, from the start of its first frame. Empty for any other.
    pub chips: Vec<(i16, i16)>,
    /// That of the data constellation, on the same grid. For a spread burst, that of a chip if it held all active codes.
    pub mean_energy: f32,
}

/// Sends `mac_bytes` in a burst of `minislots`, filled up with zeros.
///
/// Only a spread burst depends on the `place` of its first minislot, which [`Profile::timeline`] gives.
pub fn transmit(profile: &Profile, iuc: Iuc, place: Place, minislots: u32, mac_bytes: &[u8]) -> Result<Burst, Fault> {
    let burst =
        profile.ucd().burst(iuc).ok_or_else(|| Fault::new("the IUC", iuc.get(), "one that the UCD describes"))?;
    let room = profile.burst_size(burst, minislots).information_bytes;
    if mac_bytes.len() > room {
        return Err(Fault::new("the burst's length in bytes", mac_bytes.len(), format_args!("at most {room}")));
    }
    let mut information: Vec<u8> = mac_bytes.iter().map(|byte| byte.reverse_bits()).collect();
    information.resize(room, 0);
    let codewords = encode(burst, information);
    let interleaved = interleave(burst, &codewords);
    let mut scrambled = interleaved.clone();
    if let Some(seed) = burst.scrambler_seed {
        scrambled.iter_mut().zip(scrambler_bytes(seed)).for_each(|(byte, key)| *byte ^= key);
    }
    let (ucd, mut chips, mut mean_energy) = (profile.ucd(), Vec::new(), burst.modulation.mean_energy());
    let mut symbols = modulate(burst, &ucd.preamble, if burst.is_spread() { &[] } else { &scrambled });
    if let (Some(scdma), Some(codes), Some(settings)) = (ucd.scdma, profile.codes(), burst.scdma) {
        let per_minislot = usize::from(scdma.codes_per_minislot);
        let (first, count) = (usize::from(place.index) * per_minislot, minislots as usize * per_minislot);
        if settings.spreader {
            let rows = Rows { codes, settings, first, count };
            symbols = rows.frame(burst, &symbols, &scrambled);
            (chips, mean_energy) = (rows.spread(&symbols, place), mean_energy * f32::from(codes.active));
        } else {
            symbols.resize(count * usize::from(codes.intervals), burst.modulation.point(0));
        }
    }
    Ok(Burst { codewords, interleaved, scrambled, symbols, chips, mean_energy })
}

fn encode(burst: &BurstDescriptor, information: Vec<u8>) -> Vec<Vec<u8>> {
    if burst.fec_t == 0 {
        return vec![information];
    }
    let codeword = |data: &[u8]| {
        let mut codeword = Vec::with_capacity(burst.codeword_bytes());
        codeword.extend(data);
        append_parity(&mut codeword, burst.fec_t.into());
        codeword
    };
    information.chunks(burst.fec_k.into()).map(codeword).collect()
}

fn interleave(burst: &BurstDescriptor, mut rows: &[Vec<u8>]) -> Vec<u8> {
    if burst.fec_t == 0 || burst.interleaver_depth == 1 {
        return rows.concat();
    }
    let deepest = usize::from(burst.interleaver_block_bytes) / burst.codeword_bytes();
    let mut out = Vec::new();
    while !rows.is_empty() {
        let depth = match burst.interleaver_depth {
            // Rounding down puts the shallower blocks first.
            0 => rows.len() / rows.len().div_ceil(deepest),
            depth => rows.len().min(depth.into()),
        };
        let block;
        (block, rows) = rows.split_at(depth);
        for column in 0..burst.codeword_bytes() {
            out.extend(block.iter().filter_map(|row| row.get(column)));
        }
    }
    out
}

/// `count` labels of `width` bits from bit `first` on, with zeros past the end.
pub(crate) fn labels(bytes: &[u8], first: usize, width: usize, count: usize) -> impl Iterator<Item = u8> {
    (0..count).map(move |index| {
        let bit = first + index * width;
        let pair = u16::from_be_bytes([bytes[bit / 8], bytes.get(bit / 8 + 1).copied().unwrap_or(0)]);
        (pair << (bit % 8) >> (16 - width)) as u8
    })
}

fn modulate(burst: &BurstDescriptor, pattern: &[u8], data: &[u8]) -> Vec<(i8, i8)> {
    let (width, count) = (burst.preamble_symbol_bits(), burst.preamble_symbols() as usize);
    let modulation = if burst.advanced { Modulation::Qpsk } else { burst.modulation };
    let preamble = labels(pattern, burst.preamble_offset_bits.into(), width, count);
    let mut symbols: Vec<_> = preamble.map(|label| modulation.point(label)).collect();
    if burst.advanced && burst.qpsk1_preamble {
        symbols.iter_mut().for_each(|point| *point = (point.0 / 2 * 3, point.1 / 2 * 3));
    }
    let bits = burst.modulation.bits();
    let points: Vec<_> = (0..1 << bits).map(|label| burst.modulation.point(label)).collect();
    symbols.extend(labels(data, 0, bits, (8 * data.len()).div_ceil(bits)).map(|label| points[usize::from(label)]));
    if burst.differential {
        let mut quarter_turns = 0;
        for (i, q) in &mut symbols {
            // The signs of a Gray-coded point are its first two bits.
            quarter_turns = (quarter_turns + [[0, 1], [3, 2]][usize::from(*i > 0)][usize::from(*q > 0)]) % 4;
            let (x, y) = (i.abs(), q.abs());
            (*i, *q) = [(x, y), (-y, x), (-x, -y), (y, -x)][quarter_turns];
        }
    }
    symbols
}
