//! The MAC frames that pass between the controller and its modems (8.2 and 8.3).

use headwater_client::v1::{self, Modulation, PreambleType, burst_profile::Interleaver};

use crate::ranging::Correction;

pub type Address = [u8; 6];

const ALL_MODEMS: Address = [0x01, 0xE0, 0x2F, 0, 0, 1];
/// Locally administered.
const CMTS: Address = [2, 0, 0, 0, 0, 1];
const DOWNSTREAM_ID: u8 = 1;
/// The first and last contention windows, as powers of two: for initial ranging, then for requests (9.4.1).
const BACKOFF: [u8; 4] = [1, 6, 2, 7];

// Frame control bytes.
const PACKET: u8 = 0x00;
const TIMING: u8 = 0xC0;
const MANAGEMENT: u8 = 0xC2;

// Management messages, as version and type (Table 8-17).
const MAP: [u8; 2] = [1, 3];
const RNG_REQ: [u8; 2] = [1, 4];
const RNG_RSP: [u8; 2] = [1, 5];
const UCD: [u8; 2] = [3, 29];
const INIT_RNG_REQ: [u8; 2] = [3, 30];

static HCS: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_IBM_SDLC);

/// What an upstream frame holds.
#[derive(Debug, PartialEq)]
pub enum Received<'a> {
    RangingRequest(Address),
    /// An Ethernet frame, with its CRC.
    Packet(&'a [u8]),
}

/// The receiver has checked the frame's HCS and CRC already.
pub fn read(frame: &[u8]) -> Option<Received<'_>> {
    let &[control, parameter] = frame.first_chunk()?;
    let extended_header_bytes = usize::from(control & 1) * usize::from(parameter);
    let pdu = frame.get(6 + extended_header_bytes..).filter(|pdu| !pdu.is_empty())?;
    match control & !1 {
        PACKET => Some(Received::Packet(pdu)),
        TIMING if [RNG_REQ, INIT_RNG_REQ].contains(pdu.get(17..)?.first_chunk()?) => {
            Some(Received::RangingRequest(*pdu[6..].first_chunk()?))
        }
        _ => None,
    }
}

fn frame(control: u8, pdu: &[u8]) -> Vec<u8> {
    let [high, low] = word(pdu.len() as u32);
    let header = [control, 0, high, low];
    [&header[..], &HCS.checksum(&header).to_le_bytes(), pdu].concat()
}

pub fn packet(ethernet: &[u8]) -> Vec<u8> {
    frame(PACKET, ethernet)
}

fn management(to: Address, [version, kind]: [u8; 2], payload: &[u8]) -> Vec<u8> {
    let llc = [0, 0, 3, version, kind, 0];
    let mut pdu = [&to[..], &CMTS, &word((llc.len() + payload.len()) as u32), &llc, payload].concat();
    pdu.extend(crc32fast::hash(&pdu).to_le_bytes());
    frame(MANAGEMENT, &pdu)
}

fn word(value: u32) -> [u8; 2] {
    (value as u16).to_be_bytes()
}

fn switch(on: bool) -> [u8; 1] {
    [if on { 1 } else { 2 }]
}

/// Bytes to which types, lengths and values are added.
struct Tlvs(Vec<u8>);

impl Tlvs {
    fn put(&mut self, kind: u8, value: &[u8]) {
        self.0.extend([kind, value.len() as u8]);
        self.0.extend(value);
    }
}

/// A type 29 UCD (Table 8-18), for a preamble pattern of up to 128 bytes.
pub fn ucd(ucd: &v1::Ucd) -> Vec<u8> {
    let mut out = Tlvs(vec![ucd.channel_id as u8, ucd.change_count as u8, ucd.minislot_ticks as u8, DOWNSTREAM_ID]);
    out.put(1, &[(ucd.symbol_rate_hz / 160_000) as u8]);
    out.put(2, &ucd.frequency_hz.to_be_bytes());
    out.put(3, &ucd.preamble_pattern);
    out.put(7, &switch(ucd.scdma.is_some()));
    if let Some(scdma) = &ucd.scdma {
        out.put(8, &[scdma.intervals_per_frame as u8]);
        out.put(9, &[scdma.codes_per_minislot as u8]);
        out.put(10, &[scdma.active_codes as u8]);
        out.put(11, &word(scdma.hopping_seed << 1));
        // The master clock's ratio to the symbol clock of a 256QAM downstream.
        out.put(12, &word(78));
        out.put(13, &word(149));
        let counters = [scdma.snapshot_timestamp, scdma.snapshot_minislot].map(u32::to_be_bytes);
        out.put(14, &[counters.as_flattened(), &[scdma.snapshot_frame as u8]].concat());
    }
    ucd.profiles.iter().for_each(|profile| out.put(5, &burst_descriptor(profile)));
    management(ALL_MODEMS, UCD, &out.0)
}

/// Table 8-19.
fn burst_descriptor(profile: &v1::BurstProfile) -> Vec<u8> {
    let modulation = match profile.modulation() {
        Modulation::Qpsk | Modulation::Unspecified => 1,
        Modulation::Qam16 => 2,
        Modulation::Qam8 => 3,
        Modulation::Qam32 => 4,
        Modulation::Qam64 => 5,
        Modulation::Qam128 => 6,
    };
    let mut out = Tlvs(vec![profile.iuc as u8]);
    out.put(1, &[modulation]);
    out.put(2, &switch(profile.differential));
    out.put(3, &word(profile.preamble_bits));
    out.put(4, &word(profile.preamble_offset_bits));
    out.put(5, &[profile.fec_t as u8]);
    out.put(6, &[profile.fec_k as u8]);
    out.put(7, &word(profile.scrambler_seed() << 1));
    out.put(8, &[profile.max_burst_minislots as u8]);
    out.put(10, &switch(!profile.shortened_last_codeword));
    out.put(11, &switch(profile.scrambler_seed.is_some()));
    out.put(14, &switch(profile.preamble_type() == PreambleType::Qpsk0));
    if let Some(scdma) = &profile.scdma {
        out.put(15, &switch(scdma.spreader));
        out.put(16, &[scdma.codes_per_subframe as u8]);
        out.put(17, &[scdma.interleaving_step as u8]);
        out.put(18, &switch(scdma.trellis_code));
    } else {
        out.put(9, &[profile.guard_symbols as u8]);
        match profile.interleaver {
            None => out.put(12, &[1]),
            Some(Interleaver::InterleaverDepth(depth)) => out.put(12, &[depth as u8]),
            Some(Interleaver::InterleaverBlockBytes(bytes)) => {
                out.put(12, &[0]);
                out.put(13, &word(bytes));
            }
        }
    }
    out.0
}

/// 8.3.4. All requests sent before `ack_minislot` have been dealt with.
pub fn map(map: &v1::Map, ack_minislot: u32) -> Vec<u8> {
    let mut out = vec![map.channel_id as u8, map.ucd_count as u8, map.elements.len() as u8, 0];
    out.extend(map.start_minislot.to_be_bytes());
    out.extend(ack_minislot.to_be_bytes());
    out.extend(BACKOFF);
    for element in &map.elements {
        out.extend((element.sid << 18 | element.iuc << 14 | element.offset_minislots).to_be_bytes());
    }
    management(ALL_MODEMS, MAP, &out)
}

/// Table 8-21. Its status is "continue" with a correction, and "success" without.
pub fn ranging_response(to: Address, sid: u32, channel_id: u8, correction: Option<&Correction>) -> Vec<u8> {
    let mut out = Tlvs([&word(sid)[..], &[channel_id]].concat());
    if let Some(correction) = correction {
        let count_256ths = (correction.earlier_ns * 1e-9 * 10.24e6 * 256.0).round() as i64;
        out.put(1, &((count_256ths >> 8) as i32).to_be_bytes());
        out.put(8, &[count_256ths as u8]);
        out.put(2, &((4.0 * correction.power_db).round() as i8).to_be_bytes());
        out.put(3, &(correction.frequency_hz.round() as i16).to_be_bytes());
        let v1::Ranging { taps, main_tap, .. } = correction.equalizer;
        let parts = taps.iter().flat_map(|tap| [tap.real, tap.imaginary]);
        let coefficients = parts.flat_map(|part| ((part * 16384.0).round() as i16).to_be_bytes());
        out.put(4, &Vec::from_iter([*main_tap as u8, 1, taps.len() as u8, 0].into_iter().chain(coefficients)));
    }
    out.put(5, &[if correction.is_some() { 1 } else { 3 }]);
    management(to, RNG_RSP, &out.0)
}
