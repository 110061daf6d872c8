//! The fields of a context packet that describe a stream's samples (VITA 49.2, section 9).

use super::payload_format::PayloadFormat;
use super::{SPECTRAL_INVERSION, WordReader, spectral_inversion};
use crate::hints::Hints;

// The bits of context indicator field 0 (CIF0) that announce the context fields that are used.
const IF_REFERENCE_BIT: usize = 28;
const RF_REFERENCE_BIT: usize = 27;
const RF_OFFSET_BIT: usize = 26;
const SAMPLE_RATE_BIT: usize = 21;
const TIMESTAMP_ADJUSTMENT_BIT: usize = 20;
const STATE_AND_EVENT_BIT: usize = 16;
const PAYLOAD_FORMAT_BIT: usize = 15;
/// The bit of CIF0 that announces the first context field.
const FIRST_FIELD_BIT: usize = 30;
/// The length of each context field, from that of [`FIRST_FIELD_BIT`] down to the payload format.
const CONTEXT_FIELD_WORDS: [usize; 16] = [1, 2, 2, 2, 2, 2, 1, 1, 1, 2, 2, 1, 1, 2, 1, 2];
/// The bits of CIF0 that announce CIF1, CIF2 and CIF3, which are one word each.
const FURTHER_INDICATORS_MASK: u64 = 0b1110;
/// The bit of CIF0 that announces CIF7, whose attributes change the length of every field.
const ATTRIBUTES_MASK: u64 = 1 << 7;
/// A frequency is a fixed-point number with so many bits after the point.
const FREQUENCY_FRACTION_BITS: u32 = 20;

/// The DIFI Consortium's identifier, and the one under which gr-difi sends its short context packets.
const DIFI_OUIS: [u64; 2] = [0x6A_621E, 0x7C_386C];

// gr-difi's sink has no settings for these three fields, and always sends the same values.
const GR_DIFI_IF_REFERENCE_HZ: f64 = 100e6;
const GR_DIFI_RF_REFERENCE_HZ: f64 = 7.5e9;
const GR_DIFI_TIMESTAMP_ADJUSTMENT_FS: i64 = 10_000_000_000;

/// What one or more context packets say of their stream. A field is `None` if they leave it out.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Context {
    pub is_difi: bool,
    pub if_reference_hz: Option<f64>,
    pub rf_reference_hz: Option<f64>,
    pub rf_offset_hz: Option<f64>,
    pub sample_rate_hz: Option<f64>,
    /// Added to a packet's timestamp, this gives the time of its signal at the reference point (9.7.3.1).
    pub timestamp_adjustment_fs: Option<i64>,
    pub is_spectrum_inverted: Option<bool>,
    /// An error says why samples of this format cannot be read.
    pub payload_format: Option<Result<PayloadFormat, &'static str>>,
}

impl Context {
    /// Reads the fields that CIF0 announces, as far as the payload format. A packet with attributes gives none.
    pub(super) fn parse(body: &[u8], oui: Option<u64>) -> Result<Self, &'static str> {
        let is_difi = oui.is_some_and(|oui| DIFI_OUIS.contains(&oui));
        let mut reader = WordReader { unread: body };
        let indicators = reader.read(1)?;
        if indicators & ATTRIBUTES_MASK != 0 {
            return Ok(Self::default());
        }
        reader.read((indicators & FURTHER_INDICATORS_MASK).count_ones() as usize)?;
        let mut fields_by_bit = [None; FIRST_FIELD_BIT + 1];
        for (bit, words) in (PAYLOAD_FORMAT_BIT..=FIRST_FIELD_BIT).rev().zip(CONTEXT_FIELD_WORDS) {
            fields_by_bit[bit] = reader.read_if(indicators & (1 << bit) != 0, words)?;
        }
        let field_hz = |bit: usize| {
            fields_by_bit[bit].map(|fixed_point| fixed_point as i64 as f64 / f64::from(1 << FREQUENCY_FRACTION_BITS))
        };
        // The DIFI Consortium's reference sender sets indicators without their enable bits.
        let inversion =
            |state| if is_difi { Some(SPECTRAL_INVERSION.of(state) == 1) } else { spectral_inversion(state) };
        // A format of all zeros, which would mean real samples of one bit, was never filled in.
        let format_field = fields_by_bit[PAYLOAD_FORMAT_BIT].filter(|&field| field != 0);
        let context = Self {
            is_difi,
            if_reference_hz: field_hz(IF_REFERENCE_BIT),
            rf_reference_hz: field_hz(RF_REFERENCE_BIT),
            rf_offset_hz: field_hz(RF_OFFSET_BIT),
            sample_rate_hz: field_hz(SAMPLE_RATE_BIT),
            timestamp_adjustment_fs: fields_by_bit[TIMESTAMP_ADJUSTMENT_BIT].map(|field| field as i64),
            is_spectrum_inverted: fields_by_bit[STATE_AND_EVENT_BIT].and_then(inversion),
            payload_format: format_field.map(|field| PayloadFormat::parse(field, is_difi)),
        };
        Ok(context.without_placeholders())
    }

    fn without_placeholders(self) -> Self {
        let is_from_gr_difi = self.if_reference_hz == Some(GR_DIFI_IF_REFERENCE_HZ)
            && self.rf_reference_hz == Some(GR_DIFI_RF_REFERENCE_HZ)
            && self.timestamp_adjustment_fs == Some(GR_DIFI_TIMESTAMP_ADJUSTMENT_FS);
        if !is_from_gr_difi {
            return self;
        }
        Self { if_reference_hz: None, rf_reference_hz: None, timestamp_adjustment_fs: None, ..self }
    }

    /// Takes what this context leaves out from an earlier one, as a field holds until it is sent again.
    pub fn or(self, earlier: Self) -> Self {
        Self {
            is_difi: self.is_difi || earlier.is_difi,
            if_reference_hz: self.if_reference_hz.or(earlier.if_reference_hz),
            rf_reference_hz: self.rf_reference_hz.or(earlier.rf_reference_hz),
            rf_offset_hz: self.rf_offset_hz.or(earlier.rf_offset_hz),
            sample_rate_hz: self.sample_rate_hz.or(earlier.sample_rate_hz),
            timestamp_adjustment_fs: self.timestamp_adjustment_fs.or(earlier.timestamp_adjustment_fs),
            is_spectrum_inverted: self.is_spectrum_inverted.or(earlier.is_spectrum_inverted),
            payload_format: self.payload_format.or(earlier.payload_format),
        }
    }

    /// The frequency that lies at 0 Hz in the samples, once any spectral inversion has been undone.
    pub fn centre_hz(&self) -> Option<f64> {
        let rf_hz = self.rf_reference_hz? + self.rf_offset_hz.unwrap_or(0.0);
        let if_hz = self.if_reference_hz.unwrap_or(0.0);
        if self.is_difi {
            // DIFI's samples are at zero IF, and its IF is an analog one ahead of the converter (DIFI 4.3.1). A converter
            // that knows of no RF leaves that field 0.
            return Some(if rf_hz == 0.0 { if_hz } else { rf_hz });
        }
        // The RF reference is the frequency that appears at the IF reference in the samples (9.5.10).
        let is_real = matches!(self.payload_format, Some(Ok(format)) if !format.is_complex);
        let is_mirrored = self.is_spectrum_inverted == Some(true) && !is_real;
        Some(if is_mirrored { rf_hz + if_hz } else { rf_hz - if_hz })
    }

    /// The feed that these fields describe.
    pub fn hints(&self) -> Hints {
        Hints {
            sample_rate_hz: self.sample_rate_hz,
            frequency_hz: self.centre_hz(),
            datatype: self.payload_format.and_then(Result::ok).map(PayloadFormat::datatype),
            ..Hints::default()
        }
    }
}
