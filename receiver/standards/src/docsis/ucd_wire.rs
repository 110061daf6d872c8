//! A UCD's encoding: four fixed bytes, and then TLVs (Tables 8-18 and 8-19). Unknown TLVs are skipped.

use super::ids::Iuc;
use super::modulation::Modulation;
use super::parse_error::ParseError;
use super::tlv::{TlvType, Tlvs, put, put_choice};
use super::ucd::{BASE_PREAMBLE_BYTES, BASE_RATE_HZ, BurstDescriptor, Scdma, ScdmaBurst, Snapshot, Ucd};
use crate::IllegalValue;

// The channel's TLVs (Table 8-18).
const MODULATION_RATE: TlvType = TlvType::new(1, "modulation rate");
const FREQUENCY: TlvType = TlvType::new(2, "frequency");
const PREAMBLE_PATTERN: TlvType = TlvType::new(3, "preamble pattern");
const BURST_DESCRIPTOR: TlvType = TlvType::new(4, "burst descriptor");
const ADVANCED_BURST_DESCRIPTOR: TlvType = TlvType::new(5, "burst descriptor");
const EXTENDED_PREAMBLE_PATTERN: TlvType = TlvType::new(6, "extended preamble pattern");
const SCDMA_MODE: TlvType = TlvType::new(7, "S-CDMA mode");
const INTERVALS_PER_FRAME: TlvType = TlvType::new(8, "spreading intervals per frame");
const CODES_PER_MINISLOT: TlvType = TlvType::new(9, "codes per minislot");
const ACTIVE_CODES: TlvType = TlvType::new(10, "number of active codes");
const HOPPING_SEED: TlvType = TlvType::new(11, "code hopping seed");
const CLOCK_RATIO_M: TlvType = TlvType::new(12, "clock ratio numerator");
const CLOCK_RATIO_N: TlvType = TlvType::new(13, "clock ratio denominator");
const SNAPSHOT: TlvType = TlvType::new(14, "timestamp snapshot");
/// Only DOCSIS 3.0 has this one (MULPI 3.0, 6.4.3).
const HOPPING_MODE: TlvType = TlvType::new(20, "S-CDMA selection mode for active codes and code hopping");

// The TLVs within a burst descriptor (Table 8-19).
const MODULATION: TlvType = TlvType::new(1, "modulation type");
const DIFFERENTIAL: TlvType = TlvType::new(2, "differential encoding");
const PREAMBLE_LENGTH: TlvType = TlvType::new(3, "preamble length");
const PREAMBLE_OFFSET: TlvType = TlvType::new(4, "preamble offset");
const FEC_T: TlvType = TlvType::new(5, "FEC T");
const FEC_K: TlvType = TlvType::new(6, "FEC k");
const SCRAMBLER_SEED: TlvType = TlvType::new(7, "scrambler seed");
const MAX_BURST_SIZE: TlvType = TlvType::new(8, "maximum burst size");
const GUARD_TIME: TlvType = TlvType::new(9, "guard time");
const LAST_CODEWORD: TlvType = TlvType::new(10, "last codeword length");
const SCRAMBLER: TlvType = TlvType::new(11, "scrambler on/off");
const INTERLEAVER_DEPTH: TlvType = TlvType::new(12, "interleaver depth");
const INTERLEAVER_BLOCK_SIZE: TlvType = TlvType::new(13, "interleaver block size");
const PREAMBLE_TYPE: TlvType = TlvType::new(14, "preamble type");
const SPREADER: TlvType = TlvType::new(15, "spreader on/off");
const CODES_PER_SUBFRAME: TlvType = TlvType::new(16, "codes per subframe");
const INTERLEAVING_STEP: TlvType = TlvType::new(17, "framer interleaving step");
const TCM_ENCODING: TlvType = TlvType::new(18, "TCM encoding");

// Many TLVs choose between the values 1 and 2. The opposites of these three are off, fixed and QPSK0.
const ON: u8 = 1;
const SHORTENED: u8 = 2;
const QPSK1: u8 = 2;

/// A 15-bit seed is left-justified in its two bytes.
const SEED_SHIFT: u32 = 1;

impl Ucd {
    pub(super) fn parse_payload(payload: &[u8], advanced: bool) -> Result<Self, ParseError> {
        let (&[channel_id, change_count, minislot_ticks, downstream_id], rest) =
            payload.split_first_chunk().ok_or(ParseError::Truncated("UCD"))?;
        let tlvs = Tlvs::parse(rest)?;
        let mut preamble = tlvs.bytes(PREAMBLE_PATTERN).ok_or(ParseError::Missing(PREAMBLE_PATTERN.name))?.to_vec();
        if let Some(extension) = tlvs.bytes(EXTENDED_PREAMBLE_PATTERN) {
            let field = "the length of a preamble pattern that is extended";
            IllegalValue::require(preamble.len() == BASE_PREAMBLE_BYTES, field, preamble.len(), BASE_PREAMBLE_BYTES)?;
            preamble.extend(extension);
        }
        Ok(Self {
            advanced,
            is_docsis_3: false,
            channel_id,
            change_count,
            minislot_ticks,
            downstream_id,
            symbol_rate_hz: u32::from(u8::from_be_bytes(tlvs.required(MODULATION_RATE)?)) * BASE_RATE_HZ,
            frequency_hz: u32::from_be_bytes(tlvs.required(FREQUENCY)?),
            preamble,
            scdma: if tlvs.has_choice(SCDMA_MODE, ON)? { Some(parse_scdma(&tlvs)?) } else { None },
            bursts: parse_bursts(&tlvs)?,
        })
    }

    pub(super) fn encode_payload(&self) -> Vec<u8> {
        let mut out = vec![self.channel_id, self.change_count, self.minislot_ticks, self.downstream_id];
        put(&mut out, MODULATION_RATE, &[self.symbols_per_tick() as u8]);
        put(&mut out, FREQUENCY, &self.frequency_hz.to_be_bytes());
        let (base, extension) = self.preamble.split_at(self.preamble.len().min(BASE_PREAMBLE_BYTES));
        put(&mut out, PREAMBLE_PATTERN, base);
        if !extension.is_empty() {
            put(&mut out, EXTENDED_PREAMBLE_PATTERN, extension);
        }
        if let Some(scdma) = &self.scdma {
            encode_scdma(&mut out, scdma);
        }
        for burst in &self.bursts {
            put(
                &mut out,
                if burst.advanced { ADVANCED_BURST_DESCRIPTOR } else { BURST_DESCRIPTOR },
                &encode_burst(burst),
            );
        }
        out
    }
}

fn parse_scdma(tlvs: &Tlvs) -> Result<Scdma, ParseError> {
    let [t0, t1, t2, t3, m0, m1, m2, m3, frame] = tlvs.required(SNAPSHOT)?;
    let timestamp = u32::from_be_bytes([t0, t1, t2, t3]);
    let minislot = u32::from_be_bytes([m0, m1, m2, m3]);
    let hopping_mode = tlvs.u8_or(HOPPING_MODE, 1)?;
    let limit = "0 or 1, as selectable active codes are not supported";
    IllegalValue::require(hopping_mode <= 1, HOPPING_MODE.name, hopping_mode, limit)?;
    Ok(Scdma {
        intervals_per_frame: u8::from_be_bytes(tlvs.required(INTERVALS_PER_FRAME)?),
        codes_per_minislot: u8::from_be_bytes(tlvs.required(CODES_PER_MINISLOT)?),
        active_codes: u8::from_be_bytes(tlvs.required(ACTIVE_CODES)?),
        hopping_seed: if hopping_mode == 0 { 0 } else { tlvs.u16_or_zero(HOPPING_SEED)? >> SEED_SHIFT },
        clock_ratio: [tlvs.u16_or_zero(CLOCK_RATIO_M)?, tlvs.u16_or_zero(CLOCK_RATIO_N)?],
        snapshot: Snapshot { timestamp, minislot, frame },
    })
}

fn encode_scdma(out: &mut Vec<u8>, scdma: &Scdma) {
    put(out, SCDMA_MODE, &[ON]);
    put(out, INTERVALS_PER_FRAME, &[scdma.intervals_per_frame]);
    put(out, CODES_PER_MINISLOT, &[scdma.codes_per_minislot]);
    put(out, ACTIVE_CODES, &[scdma.active_codes]);
    put(out, HOPPING_SEED, &(scdma.hopping_seed << SEED_SHIFT).to_be_bytes());
    let [ratio_m, ratio_n] = scdma.clock_ratio;
    put(out, CLOCK_RATIO_M, &ratio_m.to_be_bytes());
    put(out, CLOCK_RATIO_N, &ratio_n.to_be_bytes());
    let Snapshot { timestamp, minislot, frame } = scdma.snapshot;
    put(out, SNAPSHOT, &[&timestamp.to_be_bytes()[..], &minislot.to_be_bytes(), &[frame]].concat());
}

fn parse_bursts(tlvs: &Tlvs) -> Result<Vec<BurstDescriptor>, ParseError> {
    let mut bursts = Vec::new();
    for tlv in &tlvs.list {
        let advanced = tlv.code == ADVANCED_BURST_DESCRIPTOR.code;
        if advanced || tlv.code == BURST_DESCRIPTOR.code {
            bursts.push(parse_burst(tlv.value, advanced)?);
        }
    }
    Ok(bursts)
}

/// A burst descriptor is a byte of IUC, and then TLVs of its own.
fn parse_burst(bytes: &[u8], advanced: bool) -> Result<BurstDescriptor, ParseError> {
    let (&iuc, rest) = bytes.split_first().ok_or(ParseError::Truncated(BURST_DESCRIPTOR.name))?;
    let tlvs = Tlvs::parse(rest)?;
    let [modulation] = tlvs.required(MODULATION)?;
    let scdma = ScdmaBurst {
        spreader: tlvs.has_choice(SPREADER, ON)?,
        codes_per_subframe: tlvs.u8_or(CODES_PER_SUBFRAME, 1)?,
        interleaving_step: tlvs.u8_or(INTERLEAVING_STEP, 1)?,
        trellis: tlvs.has_choice(TCM_ENCODING, ON)?,
    };
    Ok(BurstDescriptor {
        iuc: Iuc::masked(iuc),
        advanced,
        modulation: Modulation::from_code(modulation)
            .ok_or_else(|| IllegalValue::new(MODULATION.name, modulation, "1 to 6"))?,
        differential: tlvs.has_choice(DIFFERENTIAL, ON)?,
        preamble_bits: u16::from_be_bytes(tlvs.required(PREAMBLE_LENGTH)?),
        preamble_offset_bits: tlvs.u16_or_zero(PREAMBLE_OFFSET)?,
        fec_t: tlvs.u8_or(FEC_T, 0)?,
        fec_k: tlvs.u8_or(FEC_K, 0)?,
        scrambler_seed: tlvs.has_choice(SCRAMBLER, ON)?.then_some(tlvs.u16_or_zero(SCRAMBLER_SEED)? >> SEED_SHIFT),
        max_minislots: tlvs.u8_or(MAX_BURST_SIZE, 0)?,
        guard_symbols: tlvs.u8_or(GUARD_TIME, 0)?,
        shortened: tlvs.has_choice(LAST_CODEWORD, SHORTENED)?,
        interleaver_depth: tlvs.u8_or(INTERLEAVER_DEPTH, BurstDescriptor::INTERLEAVER_OFF)?,
        interleaver_block_bytes: tlvs.u16_or_zero(INTERLEAVER_BLOCK_SIZE)?,
        qpsk1_preamble: tlvs.has_choice(PREAMBLE_TYPE, QPSK1)?,
        // Only an S-CDMA channel's descriptors say whether the spreader is on.
        scdma: tlvs.bytes(SPREADER).is_some().then_some(scdma),
    })
}

fn encode_burst(burst: &BurstDescriptor) -> Vec<u8> {
    let mut bytes = vec![burst.iuc.get()];
    let out = &mut bytes;
    put(out, MODULATION, &[burst.modulation as u8]);
    put_choice(out, DIFFERENTIAL, ON, burst.differential);
    put(out, PREAMBLE_LENGTH, &burst.preamble_bits.to_be_bytes());
    put(out, PREAMBLE_OFFSET, &burst.preamble_offset_bits.to_be_bytes());
    put(out, FEC_T, &[burst.fec_t]);
    put(out, FEC_K, &[burst.fec_k]);
    put(out, SCRAMBLER_SEED, &(burst.scrambler_seed.unwrap_or(0) << SEED_SHIFT).to_be_bytes());
    if burst.max_minislots > 0 {
        put(out, MAX_BURST_SIZE, &[burst.max_minislots]);
    }
    if burst.scdma.is_none() {
        put(out, GUARD_TIME, &[burst.guard_symbols]);
    }
    put_choice(out, LAST_CODEWORD, SHORTENED, burst.shortened);
    put_choice(out, SCRAMBLER, ON, burst.scrambler_seed.is_some());
    if burst.advanced {
        if burst.scdma.is_none() {
            put(out, INTERLEAVER_DEPTH, &[burst.interleaver_depth]);
            put(out, INTERLEAVER_BLOCK_SIZE, &burst.interleaver_block_bytes.to_be_bytes());
        }
        put_choice(out, PREAMBLE_TYPE, QPSK1, burst.qpsk1_preamble);
    }
    if let Some(scdma) = burst.scdma {
        put_choice(out, SPREADER, ON, scdma.spreader);
        put(out, CODES_PER_SUBFRAME, &[scdma.codes_per_subframe]);
        put(out, INTERLEAVING_STEP, &[scdma.interleaving_step]);
        put_choice(out, TCM_ENCODING, ON, scdma.trellis);
    }
    bytes
}
