//! The ways in which samples are stored, and their conversion to floats.

use std::fmt;
use std::str::FromStr;

use headwater_phy::{Encoding, SampleFormat};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Scalar {
    U8,
    I8,
    U16,
    I16,
    /// Only in WAV files.
    I24,
    U32,
    I32,
    F32,
    F64,
}

/// Each scalar's name in SigMF, and its size in bytes.
const SCALARS: [(Scalar, &str, usize); 9] = [
    (Scalar::U8, "u8", 1),
    (Scalar::I8, "i8", 1),
    (Scalar::U16, "u16", 2),
    (Scalar::I16, "i16", 2),
    (Scalar::I24, "i24", 3),
    (Scalar::U32, "u32", 4),
    (Scalar::I32, "i32", 4),
    (Scalar::F32, "f32", 4),
    (Scalar::F64, "f64", 8),
];

/// Names from UHD, GNU Radio and other recorders that follow no pattern.
const ALIASES: [(&str, &str); 9] = [
    ("cfile", "cf32"),
    ("complex", "cf32"),
    ("fc32", "cf32"),
    ("fc64", "cf64"),
    ("sc8", "ci8"),
    ("sc16", "ci16"),
    ("c16", "ci16"),
    ("complex16u", "cu8"),
    ("complex16s", "ci8"),
];

/// How a source stores its samples: one of SigMF's data types, or 24-bit integers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Datatype {
    pub(crate) scalar: Scalar,
    pub(crate) complex: bool,
    /// `None` for the order that is usual where the samples come from: little-endian, but for network packets.
    pub(crate) big_endian: Option<bool>,
}

impl Datatype {
    pub fn bytes_per_sample(self) -> usize {
        self.bytes_per_component() << usize::from(self.complex)
    }

    pub(crate) fn bytes_per_component(self) -> usize {
        SCALARS[self.scalar as usize].2
    }

    pub(crate) fn is_big_endian(self) -> bool {
        self.big_endian == Some(true)
    }

    /// The format under which a backend takes these bytes as they are, if there is one.
    pub(crate) fn native(self) -> Option<SampleFormat> {
        let encoding = match (self.scalar, self.is_big_endian()) {
            (Scalar::U8, _) => Encoding::U8,
            (Scalar::I8, _) => Encoding::I8,
            (Scalar::I16, false) => Encoding::I16,
            (Scalar::I16, true) => Encoding::I16BigEndian,
            (Scalar::F32, false) => Encoding::F32,
            _ => return None,
        };
        Some(SampleFormat { encoding, complex: self.complex })
    }

    /// The format of these samples once [`Self::to_floats`] has had them.
    pub(crate) fn as_floats(self) -> SampleFormat {
        SampleFormat { encoding: Encoding::F32, complex: self.complex }
    }

    /// Replaces `floats` with the components in `bytes`, at a full scale of 1.
    pub fn to_floats(self, bytes: &[u8], floats: &mut Vec<f32>) {
        floats.resize(bytes.len() / self.bytes_per_component(), 0.0);
        self.write_floats(bytes, bytemuck::cast_slice_mut(floats));
        for float in floats {
            *float = f32::from_le_bytes(float.to_ne_bytes());
        }
    }

    /// Writes the same values as little-endian bytes, as many as `floats` holds.
    pub(crate) fn write_floats(self, bytes: &[u8], floats: &mut [[u8; 4]]) {
        const SCALE_32: f64 = 1.0 / 2_147_483_648.0;
        match self.scalar {
            Scalar::U8 => self.map(bytes, floats, |[b]| (f32::from(b) - 127.5) / 128.0),
            Scalar::I8 => self.map(bytes, floats, |[b]| f32::from(b as i8) / 128.0),
            Scalar::U16 => self.map(bytes, floats, |b| (f32::from(u16::from_le_bytes(b)) - 32767.5) / 32768.0),
            Scalar::I16 => self.map(bytes, floats, |b| f32::from(i16::from_le_bytes(b)) / 32768.0),
            Scalar::I24 => {
                self.map(bytes, floats, |[a, b, c]| i32::from_le_bytes([0, a, b, c]) as f32 * SCALE_32 as f32)
            }
            Scalar::U32 => {
                self.map(bytes, floats, |b| ((f64::from(u32::from_le_bytes(b)) - 2_147_483_647.5) * SCALE_32) as f32);
            }
            Scalar::I32 => self.map(bytes, floats, |b| i32::from_le_bytes(b) as f32 * SCALE_32 as f32),
            Scalar::F32 => self.map(bytes, floats, f32::from_le_bytes),
            Scalar::F64 => self.map(bytes, floats, |b| f64::from_le_bytes(b) as f32),
        }
    }

    fn map<const N: usize>(self, bytes: &[u8], floats: &mut [[u8; 4]], from_le: impl Fn([u8; N]) -> f32) {
        let pairs = floats.iter_mut().zip(bytes.as_chunks::<N>().0);
        if self.is_big_endian() {
            pairs.for_each(|(float, b)| *float = from_le(std::array::from_fn(|i| b[N - 1 - i])).to_le_bytes());
        } else {
            pairs.for_each(|(float, b)| *float = from_le(*b).to_le_bytes());
        }
    }

    /// The magnitude, after [`Self::to_floats`], from which a component is at the converter's rail.
    pub(crate) fn rail(self) -> f32 {
        if matches!(self.scalar, Scalar::U8 | Scalar::I8) { 127.0 / 128.0 } else { 32767.0 / 32768.0 }
    }
}

impl From<SampleFormat> for Datatype {
    fn from(format: SampleFormat) -> Self {
        let scalar = match format.encoding {
            Encoding::U8 => Scalar::U8,
            Encoding::I8 => Scalar::I8,
            Encoding::I16 | Encoding::I16BigEndian => Scalar::I16,
            Encoding::F32 => Scalar::F32,
        };
        Self { scalar, complex: format.complex, big_endian: Some(format.encoding == Encoding::I16BigEndian) }
    }
}

/// Takes SigMF's names, and the usual file extensions.
impl FromStr for Datatype {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let lower = text.to_ascii_lowercase();
        let (name, big_endian) = match lower.rsplit_once('_') {
            Some((name, "be")) => (name, Some(true)),
            Some((name, "le")) => (name, Some(false)),
            _ => (lower.as_str(), None),
        };
        let name = ALIASES.iter().find(|alias| alias.0 == name).map_or(name, |alias| alias.1);
        let complex = name.starts_with('c');
        let scalar = name.strip_prefix(['c', 'r']).unwrap_or(name).replacen('s', "i", 1);
        match SCALARS.iter().find(|entry| entry.1 == scalar) {
            Some(&(scalar, ..)) => Ok(Self { scalar, complex, big_endian }),
            None => Err(format!("`{text}` is not a sample format, such as cu8, cs8, cs16, cf32 or ri16_le")),
        }
    }
}

/// Gives SigMF's name.
impl fmt::Display for Datatype {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (_, name, size) = SCALARS[self.scalar as usize];
        let order = match (size, self.is_big_endian()) {
            (1, _) => "",
            (_, true) => "_be",
            (_, false) => "_le",
        };
        write!(f, "{}{name}{order}", if self.complex { 'c' } else { 'r' })
    }
}
