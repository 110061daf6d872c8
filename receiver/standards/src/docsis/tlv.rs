//! Lists of type, length and value (TLVs), each with one byte of type and one of length (8.2.1.3.2).

use super::parse_error::ParseError;
use crate::IllegalValue;

/// A TLV's type code, and its name in error messages.
#[derive(Clone, Copy)]
pub(super) struct TlvType {
    pub code: u8,
    pub name: &'static str,
}

impl TlvType {
    pub const fn new(code: u8, name: &'static str) -> Self {
        Self { code, name }
    }
}

pub(super) struct Tlv<'a> {
    pub code: u8,
    pub value: &'a [u8],
}

/// A parsed list. Where a type occurs twice, the look-ups take the first.
pub(super) struct Tlvs<'a> {
    pub list: Vec<Tlv<'a>>,
}

impl<'a> Tlvs<'a> {
    pub fn parse(mut bytes: &'a [u8]) -> Result<Self, ParseError> {
        let cut_short = || ParseError::Truncated("last TLV");
        let mut list = Vec::new();
        while !bytes.is_empty() {
            let (&[code, length], after_length) = bytes.split_first_chunk().ok_or_else(cut_short)?;
            let (value, rest) = after_length.split_at_checked(length.into()).ok_or_else(cut_short)?;
            list.push(Tlv { code, value });
            bytes = rest;
        }
        Ok(Self { list })
    }

    /// The value of a TLV that may have any length.
    pub fn bytes(&self, tlv_type: TlvType) -> Option<&'a [u8]> {
        self.list.iter().find(|tlv| tlv.code == tlv_type.code).map(|tlv| tlv.value)
    }

    /// The lists within each TLV of a type.
    pub fn nested(&self, tlv_type: TlvType) -> impl Iterator<Item = Result<Self, ParseError>> {
        self.list.iter().filter(move |tlv| tlv.code == tlv_type.code).map(|tlv| Self::parse(tlv.value))
    }

    /// The value of a TLV that must have `N` bytes if it is present.
    pub fn optional<const N: usize>(&self, tlv_type: TlvType) -> Result<Option<[u8; N]>, ParseError> {
        let Some(value) = self.bytes(tlv_type) else { return Ok(None) };
        let wrong_length =
            |_| IllegalValue::new(format_args!("the length of the {} TLV", tlv_type.name), value.len(), N);
        Ok(Some(value.try_into().map_err(wrong_length)?))
    }

    pub fn required<const N: usize>(&self, tlv_type: TlvType) -> Result<[u8; N], ParseError> {
        self.optional(tlv_type)?.ok_or(ParseError::Missing(tlv_type.name))
    }

    pub fn u8_or(&self, tlv_type: TlvType, default: u8) -> Result<u8, ParseError> {
        Ok(self.optional(tlv_type)?.map_or(default, u8::from_be_bytes))
    }

    pub fn u16_or_zero(&self, tlv_type: TlvType) -> Result<u16, ParseError> {
        Ok(self.optional(tlv_type)?.map_or(0, u16::from_be_bytes))
    }

    /// Whether a TLV that chooses between 1 and 2 holds `choice`. It is false if the TLV is absent.
    pub fn has_choice(&self, tlv_type: TlvType, choice: u8) -> Result<bool, ParseError> {
        let Some([value]) = self.optional(tlv_type)? else { return Ok(false) };
        IllegalValue::within(tlv_type.name, value, 1..=2)?;
        Ok(value == choice)
    }
}

/// Appends a TLV. A value of more than 255 bytes is cut short.
pub(super) fn put(out: &mut Vec<u8>, tlv_type: TlvType, value: &[u8]) {
    let length = u8::try_from(value.len()).unwrap_or(u8::MAX);
    out.extend([tlv_type.code, length]);
    out.extend(&value[..length.into()]);
}

/// Appends a TLV that chooses between 1 and 2. It holds `choice` if `is_chosen`, and the other value if not.
pub(super) fn put_choice(out: &mut Vec<u8>, tlv_type: TlvType, choice: u8, is_chosen: bool) {
    let other = if choice == 1 { 2 } else { 1 };
    put(out, tlv_type, &[if is_chosen { choice } else { other }]);
}
