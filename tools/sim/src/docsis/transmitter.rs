//! A DOCSIS modem's burst transmitter, up to the pulse-shaping filter (6.2.4 to 6.2.14).
//!
//! ```text
//! bytes ─► Reed-Solomon ─► block interleaver ─► scrambler ─┬─► preamble, mapper ─► differential encoder ─► symbols
//!                                                          └─► trellis encoder ─► framer ─► spreader ─► chips
//! ```
//!
//! In: a burst's MAC bytes and its grant. Out: its symbols or, for a spread S-CDMA burst, its chips.

use headwater_standards::IllegalValue;
use headwater_standards::docsis::{BurstDescriptor, Iuc, Modulation, Place, Profile, scrambler_bytes};

use super::framer::BurstRows;
use super::labels::{all_labels, labels};
use super::spreader::spread;
use crate::burst::TransmittedBurst;
use crate::reed_solomon::append_parity;

/// The interleaver depth that turns the interleaver off.
const INTERLEAVER_OFF: u8 = 1;
/// The interleaver depth that selects the dynamic mode (6.2.6.2.2).
const INTERLEAVER_DYNAMIC: u8 = 0;

/// Encodes and modulates `mac_bytes` as a burst of `minislots`, filled up with zeros.
///
/// Only a spread burst depends on the `place` of its first minislot, which [`Profile::timeline`] gives.
pub fn transmit(
    profile: &Profile,
    iuc: Iuc,
    place: Place,
    minislots: u32,
    mac_bytes: &[u8],
) -> Result<TransmittedBurst, IllegalValue> {
    let ucd = profile.ucd();
    let descriptor =
        ucd.burst(iuc).ok_or_else(|| IllegalValue::new("the IUC", iuc.get(), "one that the UCD describes"))?;
    let capacity_bytes = profile.burst_size(descriptor, minislots).information_bytes;
    if mac_bytes.len() > capacity_bytes {
        let limit = format_args!("at most {capacity_bytes}");
        return Err(IllegalValue::new("the burst's length in bytes", mac_bytes.len(), limit));
    }
    // The MAC layer sends a byte's lowest bit first, and the encoder takes the first bit as its highest (6.2.4.2).
    let mut information: Vec<u8> = mac_bytes.iter().map(|byte| byte.reverse_bits()).collect();
    information.resize(capacity_bytes, 0);
    let codewords = encode(descriptor, information);
    let interleaved = interleave(descriptor, &codewords);
    let scrambled = scramble(descriptor, &interleaved);

    let mut symbols = preamble_symbols(descriptor, &ucd.preamble);
    if !descriptor.is_spread() {
        append_data_symbols(descriptor, &scrambled, &mut symbols);
    }
    if descriptor.differential {
        encode_differentially(&mut symbols);
    }

    let mut chips = Vec::new();
    let mut mean_energy = descriptor.modulation.mean_energy();
    if let (Some(scdma), Some(codes), Some(settings)) = (ucd.scdma, profile.codes(), descriptor.scdma) {
        let rows_per_minislot = usize::from(scdma.codes_per_minislot);
        let first_row = usize::from(place.index_in_frame) * rows_per_minislot;
        let row_count = minislots as usize * rows_per_minislot;
        if settings.spreader {
            symbols = BurstRows { codes, settings, first_row, row_count }.fill(descriptor, &symbols, &scrambled);
            chips = spread(codes, place.frame, first_row, &symbols);
            mean_energy *= f32::from(codes.active);
        } else {
            // With the spreader off, the burst is filled up to the end of its minislots.
            symbols.resize(row_count * usize::from(codes.intervals), descriptor.modulation.point(0));
        }
    }
    Ok(TransmittedBurst { codewords, interleaved, scrambled, symbols, chips, mean_energy })
}

/// Cuts the information bytes into Reed-Solomon codewords. The last may be shortened.
fn encode(descriptor: &BurstDescriptor, information: Vec<u8>) -> Vec<Vec<u8>> {
    if descriptor.fec_t == 0 {
        return vec![information];
    }
    let codeword = |data: &[u8]| {
        let mut codeword = Vec::with_capacity(descriptor.codeword_bytes());
        codeword.extend(data);
        append_parity(&mut codeword, descriptor.fec_t.into());
        codeword
    };
    information.chunks(descriptor.fec_k.into()).map(codeword).collect()
}

/// The block interleaver (6.2.6): each codeword is a row of a block, and the block is read column by column.
fn interleave(descriptor: &BurstDescriptor, codewords: &[Vec<u8>]) -> Vec<u8> {
    if descriptor.fec_t == 0 || descriptor.interleaver_depth == INTERLEAVER_OFF {
        return codewords.concat();
    }
    let max_dynamic_depth = usize::from(descriptor.interleaver_block_bytes) / descriptor.codeword_bytes();
    let mut interleaved = Vec::new();
    let mut remaining = codewords;
    while !remaining.is_empty() {
        let depth = if descriptor.interleaver_depth == INTERLEAVER_DYNAMIC {
            let blocks_left = remaining.len().div_ceil(max_dynamic_depth);
            // Rounding down puts the shallower blocks first.
            remaining.len() / blocks_left
        } else {
            remaining.len().min(descriptor.interleaver_depth.into())
        };
        let (block, later_blocks) = remaining.split_at(depth);
        for column in 0..descriptor.codeword_bytes() {
            // A shortened last codeword has no byte in the last columns.
            interleaved.extend(block.iter().filter_map(|row| row.get(column)));
        }
        remaining = later_blocks;
    }
    interleaved
}

fn scramble(descriptor: &BurstDescriptor, bytes: &[u8]) -> Vec<u8> {
    match descriptor.scrambler_seed {
        Some(seed) => bytes.iter().zip(scrambler_bytes(seed)).map(|(byte, sequence)| byte ^ sequence).collect(),
        None => bytes.to_vec(),
    }
}

/// The burst's part of the UCD's preamble `pattern` (6.2.9), before any differential encoding.
fn preamble_symbols(descriptor: &BurstDescriptor, pattern: &[u8]) -> Vec<(i8, i8)> {
    let modulation = if descriptor.advanced { Modulation::Qpsk } else { descriptor.modulation };
    let is_qpsk1 = descriptor.advanced && descriptor.qpsk1_preamble;
    let point = |label| {
        let (i, q) = modulation.point(label);
        // QPSK1 has 3/2 the amplitude of QPSK0.
        if is_qpsk1 { (i / 2 * 3, q / 2 * 3) } else { (i, q) }
    };
    let first_bit = descriptor.preamble_offset_bits.into();
    let count = descriptor.preamble_symbols() as usize;
    labels(pattern, first_bit, descriptor.preamble_symbol_bits(), count).map(point).collect()
}

fn append_data_symbols(descriptor: &BurstDescriptor, data: &[u8], symbols: &mut Vec<(i8, i8)>) {
    let bits = descriptor.modulation.bits();
    let points: Vec<_> = (0..1 << bits).map(|label| descriptor.modulation.point(label)).collect();
    symbols.extend(all_labels(data, bits).map(|label| points[usize::from(label)]));
}

/// Differential quadrant encoding (6.2.13): a label's first two bits give the change of quadrant from the last symbol.
fn encode_differentially(symbols: &mut [(i8, i8)]) {
    let mut quadrant = 0;
    for symbol in symbols {
        let (i, q) = *symbol;
        // The signs of a Gray-coded point are its first two bits.
        let quarter_turns = match (i > 0, q > 0) {
            (false, false) => 0,
            (false, true) => 1,
            (true, true) => 2,
            (true, false) => 3,
        };
        quadrant = (quadrant + quarter_turns) % 4;
        let x = i.abs();
        let y = q.abs();
        // The point (x, y) of the first quadrant, turned anticlockwise into each of the four.
        *symbol = [(x, y), (-y, x), (-x, -y), (y, -x)][quadrant];
    }
}
