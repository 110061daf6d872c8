//! Encodes the management messages that go to the modems, each as a whole MAC frame: UCD, MAP, RNG-RSP (8.3) and
//! REG-RSP-MP.

use headwater_client::v1::burst_profile::Interleaver;
use headwater_client::v1::{self, Modulation, PreambleType};

use crate::clock::MASTER_CLOCK_HZ;
use crate::frames::{self, ALL_MODEMS, MacAddress, management_frame};
use crate::ranging::RangingCorrection;
use crate::tlv::{TlvWriter, burst_tlv, channel_tlv, cluster_tlv, ranging_tlv};

const DOWNSTREAM_CHANNEL_ID: u8 = 1;
/// A UCD gives the symbol rate as a multiple of this one.
const BASE_SYMBOL_RATE_HZ: u32 = 160_000;

// The ratio M/N of the master clock to the symbol clock of a 256QAM downstream.
const CLOCK_RATIO_NUMERATOR: u32 = 78;
const CLOCK_RATIO_DENOMINATOR: u32 = 149;

// The two interleaver depths that have special meanings.
const INTERLEAVER_DYNAMIC: u32 = 0;
const INTERLEAVER_OFF: u32 = 1;

// The first and the last contention window, as powers of two (9.4.1).
const RANGING_BACKOFF: [u8; 2] = [1, 6];
const REQUEST_BACKOFF: [u8; 2] = [2, 7];

const RANGING_CONTINUE: u32 = 1;
const RANGING_SUCCESS: u32 = 3;
const POWER_STEPS_PER_DB: f32 = 4.0;
/// Equalizer coefficients are signed 16-bit numbers with 14 fractional bits.
const COEFFICIENT_SCALE: f32 = 16384.0;

/// A type 29 UCD (8.3.3), for a preamble pattern of up to 128 bytes.
pub fn ucd_frame(ucd: &v1::Ucd) -> Vec<u8> {
    let mut tlvs = TlvWriter::new(&[
        ucd.channel_id as u8,
        ucd.change_count as u8,
        ucd.minislot_ticks as u8,
        DOWNSTREAM_CHANNEL_ID,
    ]);
    tlvs.put_u8(channel_tlv::MODULATION_RATE, ucd.symbol_rate_hz / BASE_SYMBOL_RATE_HZ);
    tlvs.put(channel_tlv::FREQUENCY, &ucd.frequency_hz.to_be_bytes());
    tlvs.put(channel_tlv::PREAMBLE_PATTERN, &ucd.preamble_pattern);
    tlvs.put_on_off(channel_tlv::SCDMA_MODE, ucd.scdma.is_some());
    if let Some(scdma) = &ucd.scdma {
        put_scdma_parameters(&mut tlvs, scdma);
    }
    for profile in &ucd.profiles {
        tlvs.put(channel_tlv::BURST_DESCRIPTOR, &burst_descriptor(profile));
    }
    management_frame(ALL_MODEMS, frames::UCD, &tlvs.finish())
}

fn put_scdma_parameters(tlvs: &mut TlvWriter, scdma: &v1::ScdmaChannel) {
    tlvs.put_u8(channel_tlv::SPREADING_INTERVALS_PER_FRAME, scdma.intervals_per_frame);
    tlvs.put_u8(channel_tlv::CODES_PER_MINISLOT, scdma.codes_per_minislot);
    tlvs.put_u8(channel_tlv::ACTIVE_CODES, scdma.active_codes);
    tlvs.put_seed(channel_tlv::CODE_HOPPING_SEED, scdma.hopping_seed);
    tlvs.put_u16(channel_tlv::CLOCK_RATIO_NUMERATOR, CLOCK_RATIO_NUMERATOR);
    tlvs.put_u16(channel_tlv::CLOCK_RATIO_DENOMINATOR, CLOCK_RATIO_DENOMINATOR);

    let mut snapshot = Vec::new();
    snapshot.extend(scdma.snapshot_timestamp.to_be_bytes());
    snapshot.extend(scdma.snapshot_minislot.to_be_bytes());
    snapshot.push(scdma.snapshot_frame as u8);
    tlvs.put(channel_tlv::TIMESTAMP_SNAPSHOT, &snapshot);
}

/// The IUC and its burst attributes (Table 8-19).
fn burst_descriptor(profile: &v1::BurstProfile) -> Vec<u8> {
    let modulation_type = match profile.modulation() {
        Modulation::Qpsk | Modulation::Unspecified => 1,
        Modulation::Qam16 => 2,
        Modulation::Qam8 => 3,
        Modulation::Qam32 => 4,
        Modulation::Qam64 => 5,
        Modulation::Qam128 => 6,
    };
    let last_codeword_length = if profile.shortened_last_codeword { 2 } else { 1 };
    let preamble_type = if profile.preamble_type() == PreambleType::Qpsk0 { 1 } else { 2 };

    let mut tlvs = TlvWriter::new(&[profile.iuc as u8]);
    tlvs.put_u8(burst_tlv::MODULATION_TYPE, modulation_type);
    tlvs.put_on_off(burst_tlv::DIFFERENTIAL_ENCODING, profile.differential);
    tlvs.put_u16(burst_tlv::PREAMBLE_LENGTH, profile.preamble_bits);
    tlvs.put_u16(burst_tlv::PREAMBLE_OFFSET, profile.preamble_offset_bits);
    tlvs.put_u8(burst_tlv::FEC_T, profile.fec_t);
    tlvs.put_u8(burst_tlv::FEC_K, profile.fec_k);
    tlvs.put_seed(burst_tlv::SCRAMBLER_SEED, profile.scrambler_seed());
    tlvs.put_u8(burst_tlv::MAX_BURST_SIZE, profile.max_burst_minislots);
    tlvs.put_u8(burst_tlv::LAST_CODEWORD_LENGTH, last_codeword_length);
    tlvs.put_on_off(burst_tlv::SCRAMBLER, profile.scrambler_seed.is_some());
    tlvs.put_u8(burst_tlv::PREAMBLE_TYPE, preamble_type);
    match &profile.scdma {
        Some(scdma) => put_scdma_attributes(&mut tlvs, scdma),
        None => put_tdma_attributes(&mut tlvs, profile),
    }
    tlvs.finish()
}

fn put_scdma_attributes(tlvs: &mut TlvWriter, scdma: &v1::ScdmaProfile) {
    tlvs.put_on_off(burst_tlv::SPREADER, scdma.spreader);
    tlvs.put_u8(burst_tlv::CODES_PER_SUBFRAME, scdma.codes_per_subframe);
    tlvs.put_u8(burst_tlv::INTERLEAVING_STEP, scdma.interleaving_step);
    tlvs.put_on_off(burst_tlv::TCM_ENCODING, scdma.trellis_code);
}

fn put_tdma_attributes(tlvs: &mut TlvWriter, profile: &v1::BurstProfile) {
    tlvs.put_u8(burst_tlv::GUARD_TIME, profile.guard_symbols);
    match profile.interleaver {
        None => tlvs.put_u8(burst_tlv::INTERLEAVER_DEPTH, INTERLEAVER_OFF),
        Some(Interleaver::InterleaverDepth(depth)) => tlvs.put_u8(burst_tlv::INTERLEAVER_DEPTH, depth),
        Some(Interleaver::InterleaverBlockBytes(block_bytes)) => {
            tlvs.put_u8(burst_tlv::INTERLEAVER_DEPTH, INTERLEAVER_DYNAMIC);
            tlvs.put_u16(burst_tlv::INTERLEAVER_BLOCK_SIZE, block_bytes);
        }
    }
}

/// A MAP (8.3.4). It tells the modems that all requests sent before `ack_minislot` have been processed.
pub fn map_frame(map: &v1::Map, ack_minislot: u32) -> Vec<u8> {
    let reserved = 0;
    let mut payload = vec![map.channel_id as u8, map.ucd_count as u8, map.elements.len() as u8, reserved];
    payload.extend(map.start_minislot.to_be_bytes());
    payload.extend(ack_minislot.to_be_bytes());
    payload.extend(RANGING_BACKOFF);
    payload.extend(REQUEST_BACKOFF);
    for element in &map.elements {
        // An information element is 14 bits of SID, 4 of IUC and 14 of offset.
        let packed = (element.sid << 18) | (element.iuc << 14) | element.offset_minislots;
        payload.extend(packed.to_be_bytes());
    }
    management_frame(ALL_MODEMS, frames::MAP, &payload)
}

/// A RNG-RSP (8.3.6). Its ranging status is "continue" with a correction, and "success" without one.
pub fn ranging_response_frame(
    modem: MacAddress,
    sid: u32,
    channel_id: u8,
    correction: Option<&RangingCorrection>,
) -> Vec<u8> {
    let [sid_high, sid_low] = (sid as u16).to_be_bytes();
    let mut tlvs = TlvWriter::new(&[sid_high, sid_low, channel_id]);
    if let Some(correction) = correction {
        put_adjustments(&mut tlvs, correction);
        tlvs.put_u8(ranging_tlv::RANGING_STATUS, RANGING_CONTINUE);
    } else {
        tlvs.put_u8(ranging_tlv::RANGING_STATUS, RANGING_SUCCESS);
    }
    management_frame(modem, frames::RNG_RSP, &tlvs.finish())
}

fn put_adjustments(tlvs: &mut TlvWriter, correction: &RangingCorrection) {
    // The timing adjustment is a signed whole number of counts, plus an unsigned fraction in 256ths of a count.
    let advance_256ths = (correction.advance_ns * 1e-9 * MASTER_CLOCK_HZ as f64 * 256.0).round() as i64;
    let whole_counts = advance_256ths.div_euclid(256) as i32;
    let fraction_256ths = advance_256ths.rem_euclid(256) as u32;
    let power_steps = (POWER_STEPS_PER_DB * correction.power_db).round() as i8;
    let frequency_hz = correction.frequency_hz.round() as i16;

    tlvs.put(ranging_tlv::TIMING_ADJUST_INTEGER, &whole_counts.to_be_bytes());
    tlvs.put_u8(ranging_tlv::TIMING_ADJUST_FRACTION, fraction_256ths);
    tlvs.put(ranging_tlv::POWER_ADJUST, &power_steps.to_be_bytes());
    tlvs.put(ranging_tlv::FREQUENCY_ADJUST, &frequency_hz.to_be_bytes());
    tlvs.put(ranging_tlv::EQUALIZATION_ADJUST, &equalization_data(correction.equalizer));
}

/// The pre-equalizer's taps in the format of Figure 8-23.
fn equalization_data(equalizer: &v1::Ranging) -> Vec<u8> {
    let taps_per_symbol = 1;
    let reserved = 0;
    let mut data = vec![equalizer.main_tap as u8, taps_per_symbol, equalizer.taps.len() as u8, reserved];
    for tap in &equalizer.taps {
        for part in [tap.real, tap.imaginary] {
            let coefficient = (part * COEFFICIENT_SCALE).round() as i16;
            data.extend(coefficient.to_be_bytes());
        }
    }
    data
}

/// A REG-RSP-MP (MULPI 3.0, 6.4.8.2) that does nothing but give a flow one cluster of SIDs.
pub fn registration_frame(modem: MacAddress, flow: &v1::BondedFlow) -> Vec<u8> {
    /// As many as the length of one TLV allows.
    const MAPPINGS_PER_ASSIGNMENT: usize = 20;
    const ADD: u32 = 1;

    let [sid_high, sid_low] = (flow.sids.first().map_or(0, |place| place.sid) as u16).to_be_bytes();
    let okay = 0;
    let fragment_count = 1;
    let fragment_number = 1;
    let mut tlvs = TlvWriter::new(&[sid_high, sid_low, okay, fragment_count, fragment_number]);
    for places in flow.sids.chunks(MAPPINGS_PER_ASSIGNMENT) {
        let mut cluster = TlvWriter::new(&[]);
        cluster.put_u8(cluster_tlv::CLUSTER_ID, 0);
        for place in places {
            let mut mapping = TlvWriter::new(&[]);
            mapping.put_u8(cluster_tlv::CHANNEL_ID, place.channel_id);
            mapping.put_u16(cluster_tlv::SID, place.sid);
            mapping.put_u8(cluster_tlv::ACTION, ADD);
            cluster.put(cluster_tlv::MAPPING, &mapping.finish());
        }
        let mut assignment = TlvWriter::new(&[]);
        assignment.put(cluster_tlv::FLOW_ID, &flow.flow_id.to_be_bytes());
        assignment.put(cluster_tlv::CLUSTER, &cluster.finish());
        tlvs.put(cluster_tlv::ASSIGNMENT, &assignment.finish());
    }
    management_frame(modem, frames::REG_RSP_MP, &tlvs.finish())
}
