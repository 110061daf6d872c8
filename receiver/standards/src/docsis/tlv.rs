//! Lists of type, length and value, each with one byte of type and one of length.

use super::ParseError;
use crate::Fault;

/// A TLV's type and its name.
pub(super) type Field = (u8, &'static str);

pub(super) struct Tlvs<'a>(pub Vec<(u8, &'a [u8])>);

impl<'a> Tlvs<'a> {
    pub fn parse(mut bytes: &'a [u8]) -> Result<Self, ParseError> {
        let mut list = Vec::new();
        while !bytes.is_empty() {
            let cut_short = || ParseError::Truncated("UCD's last TLV");
            let (&[kind, length], rest) = bytes.split_first_chunk().ok_or_else(cut_short)?;
            let value;
            (value, bytes) = rest.split_at_checked(length.into()).ok_or_else(cut_short)?;
            list.push((kind, value));
        }
        Ok(Self(list))
    }

    pub fn bytes(&self, (kind, _): Field) -> Option<&'a [u8]> {
        self.0.iter().find(|tlv| tlv.0 == kind).map(|tlv| tlv.1)
    }

    pub fn optional<const N: usize>(&self, field: Field) -> Result<Option<[u8; N]>, ParseError> {
        let wrong = |value: &[u8]| Fault::new(format_args!("the length of the {} TLV", field.1), value.len(), N).into();
        self.bytes(field).map(|value| value.try_into().map_err(|_| wrong(value))).transpose()
    }

    pub fn required<const N: usize>(&self, field: Field) -> Result<[u8; N], ParseError> {
        self.optional(field)?.ok_or(ParseError::Missing(field.1))
    }

    pub fn byte_or(&self, field: Field, absent: u8) -> Result<u8, ParseError> {
        Ok(self.optional(field)?.map_or(absent, |[value]| value))
    }

    pub fn word_or_zero(&self, field: Field) -> Result<u16, ParseError> {
        Ok(self.optional(field)?.map_or(0, u16::from_be_bytes))
    }

    /// Whether a field that holds 1 or 2 holds `value`. False if it is absent.
    pub fn is(&self, field: Field, value: u8) -> Result<bool, ParseError> {
        let Some([found]) = self.optional(field)? else { return Ok(false) };
        Fault::within(field.1, found, 1..=2)?;
        Ok(found == value)
    }
}

pub(super) fn put(out: &mut Vec<u8>, (kind, _): Field, value: &[u8]) {
    let length = u8::try_from(value.len()).unwrap_or(u8::MAX);
    out.extend([kind, length]);
    out.extend(&value[..length.into()]);
}

/// Writes `value`, which is 1 or 2, if `set`, and else the other.
pub(super) fn put_choice(out: &mut Vec<u8>, field: Field, value: u8, set: bool) {
    put(out, field, &[if set { value } else { 3 - value }]);
}
