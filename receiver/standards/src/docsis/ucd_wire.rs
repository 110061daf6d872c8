//! A UCD's TLVs (Tables 8-18 and 8-19). Unknown ones are skipped.

use super::tlv::{Field, Tlvs, put, put_choice};
use super::ucd::BASE_RATE_HZ;
use super::{BurstDescriptor, Iuc, Modulation, ParseError, Scdma, ScdmaBurst, Snapshot, Ucd};
use crate::Fault;

const RATE: Field = (1, "modulation rate");
const FREQUENCY: Field = (2, "frequency");
const PREAMBLE: Field = (3, "preamble pattern");
const BURST: Field = (4, "burst descriptor");
const ADVANCED_BURST: Field = (5, "burst descriptor");
const EXTENDED_PREAMBLE: Field = (6, "extended preamble pattern");
const SCDMA_MODE: Field = (7, "S-CDMA mode");
const INTERVALS: Field = (8, "spreading intervals per frame");
const CODES_PER_MINISLOT: Field = (9, "codes per minislot");
const ACTIVE_CODES: Field = (10, "number of active codes");
const HOPPING_SEED: Field = (11, "code hopping seed");
const RATIO_M: Field = (12, "clock ratio numerator");
const RATIO_N: Field = (13, "clock ratio denominator");
const SNAPSHOT: Field = (14, "timestamp snapshot");

const MODULATION: Field = (1, "modulation type");
const DIFFERENTIAL: Field = (2, "differential encoding");
const PREAMBLE_BITS: Field = (3, "preamble length");
const PREAMBLE_OFFSET: Field = (4, "preamble offset");
const FEC_T: Field = (5, "FEC T");
const FEC_K: Field = (6, "FEC k");
const SEED: Field = (7, "scrambler seed");
const MAX_BURST: Field = (8, "maximum burst size");
const GUARD: Field = (9, "guard time");
const LAST_CODEWORD: Field = (10, "last codeword length");
const SCRAMBLER: Field = (11, "scrambler on/off");
const DEPTH: Field = (12, "interleaver depth");
const BLOCK: Field = (13, "interleaver block size");
const PREAMBLE_TYPE: Field = (14, "preamble type");
const SPREADER: Field = (15, "spreader on/off");
const SUBFRAME: Field = (16, "codes per subframe");
const STEP: Field = (17, "framer interleaving step");
const TRELLIS: Field = (18, "TCM encoding");

const ON: u8 = 1;
const SHORTENED: u8 = 2;
const QPSK1: u8 = 2;
/// The superstring's bytes before its extension.
pub(super) const BASE_PREAMBLE_BYTES: usize = 128;

impl Ucd {
    pub(super) fn parse_payload(payload: &[u8], advanced: bool) -> Result<Self, ParseError> {
        let (&[channel_id, change_count, minislot_ticks, downstream_id], rest) =
            payload.split_first_chunk().ok_or(ParseError::Truncated("UCD"))?;
        let tlvs = Tlvs::parse(rest)?;
        let mut preamble = tlvs.bytes(PREAMBLE).ok_or(ParseError::Missing(PREAMBLE.1))?.to_vec();
        if let Some(extension) = tlvs.bytes(EXTENDED_PREAMBLE) {
            let (field, bytes) = ("the length of a preamble pattern that is extended", preamble.len());
            Fault::require(bytes == BASE_PREAMBLE_BYTES, field, bytes, BASE_PREAMBLE_BYTES)?;
            preamble.extend(extension);
        }
        let bursts = tlvs.0.iter().filter(|tlv| [BURST.0, ADVANCED_BURST.0].contains(&tlv.0));
        Ok(Self {
            advanced,
            channel_id,
            change_count,
            minislot_ticks,
            downstream_id,
            symbol_rate_hz: u32::from(u8::from_be_bytes(tlvs.required(RATE)?)) * BASE_RATE_HZ,
            frequency_hz: u32::from_be_bytes(tlvs.required(FREQUENCY)?),
            preamble,
            scdma: tlvs.is(SCDMA_MODE, ON)?.then(|| parse_scdma(&tlvs)).transpose()?,
            bursts: bursts.map(|tlv| parse_burst(tlv.1, tlv.0 == ADVANCED_BURST.0)).collect::<Result<_, _>>()?,
        })
    }

    pub(super) fn encode_payload(&self) -> Vec<u8> {
        let mut out = vec![self.channel_id, self.change_count, self.minislot_ticks, self.downstream_id];
        put(&mut out, RATE, &[(self.symbol_rate_hz / BASE_RATE_HZ) as u8]);
        put(&mut out, FREQUENCY, &self.frequency_hz.to_be_bytes());
        let (base, extension) = self.preamble.split_at(self.preamble.len().min(BASE_PREAMBLE_BYTES));
        put(&mut out, PREAMBLE, base);
        if !extension.is_empty() {
            put(&mut out, EXTENDED_PREAMBLE, extension);
        }
        if let Some(scdma) = &self.scdma {
            encode_scdma(&mut out, scdma);
        }
        for burst in &self.bursts {
            put(&mut out, if burst.advanced { ADVANCED_BURST } else { BURST }, &encode_burst(burst));
        }
        out
    }
}

fn parse_scdma(tlvs: &Tlvs) -> Result<Scdma, ParseError> {
    let [t0, t1, t2, t3, m0, m1, m2, m3, frame] = tlvs.required(SNAPSHOT)?;
    let (timestamp, minislot) = (u32::from_be_bytes([t0, t1, t2, t3]), u32::from_be_bytes([m0, m1, m2, m3]));
    Ok(Scdma {
        intervals_per_frame: u8::from_be_bytes(tlvs.required(INTERVALS)?),
        codes_per_minislot: u8::from_be_bytes(tlvs.required(CODES_PER_MINISLOT)?),
        active_codes: u8::from_be_bytes(tlvs.required(ACTIVE_CODES)?),
        hopping_seed: tlvs.word_or_zero(HOPPING_SEED)? >> 1,
        clock_ratio: [tlvs.word_or_zero(RATIO_M)?, tlvs.word_or_zero(RATIO_N)?],
        snapshot: Snapshot { timestamp, minislot, frame },
    })
}

fn encode_scdma(out: &mut Vec<u8>, scdma: &Scdma) {
    put(out, SCDMA_MODE, &[ON]);
    put(out, INTERVALS, &[scdma.intervals_per_frame]);
    put(out, CODES_PER_MINISLOT, &[scdma.codes_per_minislot]);
    put(out, ACTIVE_CODES, &[scdma.active_codes]);
    put(out, HOPPING_SEED, &(scdma.hopping_seed << 1).to_be_bytes());
    put(out, RATIO_M, &scdma.clock_ratio[0].to_be_bytes());
    put(out, RATIO_N, &scdma.clock_ratio[1].to_be_bytes());
    let Snapshot { timestamp, minislot, frame } = scdma.snapshot;
    put(out, SNAPSHOT, &[&timestamp.to_be_bytes()[..], &minislot.to_be_bytes(), &[frame]].concat());
}

fn parse_burst(bytes: &[u8], advanced: bool) -> Result<BurstDescriptor, ParseError> {
    let (&iuc, rest) = bytes.split_first().ok_or(ParseError::Truncated(BURST.1))?;
    let tlvs = Tlvs::parse(rest)?;
    let [modulation] = tlvs.required(MODULATION)?;
    let scdma = ScdmaBurst {
        spreader: tlvs.is(SPREADER, ON)?,
        codes_per_subframe: tlvs.byte_or(SUBFRAME, 1)?,
        interleaving_step: tlvs.byte_or(STEP, 1)?,
        trellis: tlvs.is(TRELLIS, ON)?,
    };
    Ok(BurstDescriptor {
        iuc: Iuc::masked(iuc),
        advanced,
        modulation: Modulation::from_code(modulation).ok_or_else(|| Fault::new(MODULATION.1, modulation, "1 to 6"))?,
        differential: tlvs.is(DIFFERENTIAL, ON)?,
        preamble_bits: u16::from_be_bytes(tlvs.required(PREAMBLE_BITS)?),
        preamble_offset_bits: tlvs.word_or_zero(PREAMBLE_OFFSET)?,
        fec_t: tlvs.byte_or(FEC_T, 0)?,
        fec_k: tlvs.byte_or(FEC_K, 0)?,
        scrambler_seed: tlvs.is(SCRAMBLER, ON)?.then_some(tlvs.word_or_zero(SEED)? >> 1),
        max_minislots: tlvs.byte_or(MAX_BURST, 0)?,
        guard_symbols: tlvs.byte_or(GUARD, 0)?,
        shortened: tlvs.is(LAST_CODEWORD, SHORTENED)?,
        interleaver_depth: tlvs.byte_or(DEPTH, 1)?,
        interleaver_block_bytes: tlvs.word_or_zero(BLOCK)?,
        qpsk1_preamble: tlvs.is(PREAMBLE_TYPE, QPSK1)?,
        scdma: tlvs.bytes(SPREADER).map(|_| scdma),
    })
}

fn encode_burst(burst: &BurstDescriptor) -> Vec<u8> {
    let mut bytes = vec![burst.iuc.get()];
    let out = &mut bytes;
    put(out, MODULATION, &[burst.modulation as u8]);
    put_choice(out, DIFFERENTIAL, ON, burst.differential);
    put(out, PREAMBLE_BITS, &burst.preamble_bits.to_be_bytes());
    put(out, PREAMBLE_OFFSET, &burst.preamble_offset_bits.to_be_bytes());
    put(out, FEC_T, &[burst.fec_t]);
    put(out, FEC_K, &[burst.fec_k]);
    put(out, SEED, &(burst.scrambler_seed.unwrap_or(0) << 1).to_be_bytes());
    if burst.max_minislots > 0 {
        put(out, MAX_BURST, &[burst.max_minislots]);
    }
    if burst.scdma.is_none() {
        put(out, GUARD, &[burst.guard_symbols]);
    }
    put_choice(out, LAST_CODEWORD, SHORTENED, burst.shortened);
    put_choice(out, SCRAMBLER, ON, burst.scrambler_seed.is_some());
    if burst.advanced {
        if burst.scdma.is_none() {
            put(out, DEPTH, &[burst.interleaver_depth]);
            put(out, BLOCK, &burst.interleaver_block_bytes.to_be_bytes());
        }
        put_choice(out, PREAMBLE_TYPE, QPSK1, burst.qpsk1_preamble);
    }
    if let Some(scdma) = burst.scdma {
        put_choice(out, SPREADER, ON, scdma.spreader);
        put(out, SUBFRAME, &[scdma.codes_per_subframe]);
        put(out, STEP, &[scdma.interleaving_step]);
        put_choice(out, TRELLIS, ON, scdma.trellis);
    }
    bytes
}
