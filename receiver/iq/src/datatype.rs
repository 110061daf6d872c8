//! The ways in which samples are stored, and their conversion to floats.

use std::fmt;
use std::str::FromStr;

use headwater_phy::{Encoding, SampleFormat};
use num_complex::Complex32;

/// I and Q as little-endian floats, at any alignment.
pub(crate) type ComplexBytes = [[u8; 4]; 2];

pub(crate) fn complex_from_bytes([i, q]: &ComplexBytes) -> Complex32 {
    Complex32::new(f32::from_le_bytes(*i), f32::from_le_bytes(*q))
}

pub(crate) fn complex_to_bytes(sample: Complex32) -> ComplexBytes {
    [sample.re.to_le_bytes(), sample.im.to_le_bytes()]
}

/// The type of one component of a sample: I, Q or a real value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Scalar {
    U8,
    I8,
    U16,
    I16,
    /// The bladeRF's: 16 bits, of which 11 lie after the point.
    I16Q11,
    /// Only WAV files have this type.
    I24,
    /// SDRangel's: 24 bits, in the low part of 32.
    I32Q23,
    U32,
    I32,
    F32,
    F64,
}

impl Scalar {
    const ALL: [Self; 11] = [
        Self::U8,
        Self::I8,
        Self::U16,
        Self::I16,
        Self::I16Q11,
        Self::I24,
        Self::I32Q23,
        Self::U32,
        Self::I32,
        Self::F32,
        Self::F64,
    ];

    fn sigmf_name(self) -> &'static str {
        match self {
            Self::U8 => "u8",
            Self::I8 => "i8",
            Self::U16 => "u16",
            Self::I16 => "i16",
            Self::I16Q11 => "i16q11",
            Self::I24 => "i24",
            Self::I32Q23 => "i32q23",
            Self::U32 => "u32",
            Self::I32 => "i32",
            Self::F32 => "f32",
            Self::F64 => "f64",
        }
    }

    fn size_bytes(self) -> usize {
        match self {
            Self::U8 | Self::I8 => 1,
            Self::U16 | Self::I16 | Self::I16Q11 => 2,
            Self::I24 => 3,
            Self::U32 | Self::I32 | Self::I32Q23 | Self::F32 => 4,
            Self::F64 => 8,
        }
    }
}

/// Names from UHD, GNU Radio and other recorders that follow no pattern, each with SigMF's name.
const ALIASES: [(&str, &str); 11] = [
    ("cfile", "cf32"),
    ("complex", "cf32"),
    ("fc32", "cf32"),
    ("fc64", "cf64"),
    ("sc8", "ci8"),
    ("sc16", "ci16"),
    ("sc8q7", "ci8"),
    ("sc16q11", "ci16q11"),
    ("c16", "ci16"),
    ("complex16u", "cu8"),
    ("complex16s", "ci8"),
];

/// How a source stores its samples: one of SigMF's data types, or a few that recorders have of their own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Datatype {
    pub(crate) scalar: Scalar,
    pub(crate) is_complex: bool,
    /// `None` leaves the byte order to the source: big-endian in VITA 49 packets, and little-endian elsewhere.
    pub(crate) big_endian: Option<bool>,
}

impl Datatype {
    pub fn bytes_per_sample(self) -> usize {
        let components = if self.is_complex { 2 } else { 1 };
        components * self.bytes_per_component()
    }

    pub(crate) fn bytes_per_component(self) -> usize {
        self.scalar.size_bytes()
    }

    pub(crate) fn is_big_endian(self) -> bool {
        self.big_endian == Some(true)
    }

    /// The format under which a backend takes these bytes as they are, if there is one.
    pub fn native_format(self) -> Option<SampleFormat> {
        let encoding = match (self.scalar, self.is_big_endian()) {
            (Scalar::U8, _) => Encoding::U8,
            (Scalar::I8, _) => Encoding::I8,
            (Scalar::I16, false) => Encoding::I16,
            (Scalar::I16, true) => Encoding::I16BigEndian,
            (Scalar::F32, false) => Encoding::F32,
            _ => return None,
        };
        Some(SampleFormat { encoding, complex: self.is_complex })
    }

    /// The format of these samples after [`Self::to_floats`].
    pub(crate) fn float_format(self) -> SampleFormat {
        SampleFormat { encoding: Encoding::F32, complex: self.is_complex }
    }

    /// Replaces `floats` with the components in `bytes`, at a full scale of 1.
    pub fn to_floats(self, bytes: &[u8], floats: &mut Vec<f32>) {
        floats.resize(bytes.len() / self.bytes_per_component(), 0.0);
        self.write_floats(bytes, bytemuck::cast_slice_mut(floats));
        for float in floats {
            *float = f32::from_le_bytes(float.to_ne_bytes());
        }
    }

    /// Writes the components in `bytes` as little-endian floats at a full scale of 1, as many as `floats` holds.
    ///
    /// An unsigned type's zero lies midway between its two middle values.
    pub(crate) fn write_floats(self, bytes: &[u8], floats: &mut [[u8; 4]]) {
        const SCALE_32: f64 = 1.0 / 2_147_483_648.0;
        match self.scalar {
            Scalar::U8 => self.convert_each(bytes, floats, |[byte]| (f32::from(byte) - 127.5) / 128.0),
            Scalar::I8 => self.convert_each(bytes, floats, |[byte]| f32::from(byte as i8) / 128.0),
            Scalar::U16 => {
                self.convert_each(bytes, floats, |le| (f32::from(u16::from_le_bytes(le)) - 32767.5) / 32768.0)
            }
            Scalar::I16 => self.convert_each(bytes, floats, |le| f32::from(i16::from_le_bytes(le)) / 32768.0),
            Scalar::I16Q11 => self.convert_each(bytes, floats, |le| f32::from(i16::from_le_bytes(le)) / 2048.0),
            Scalar::I32Q23 => self.convert_each(bytes, floats, |le| i32::from_le_bytes(le) as f32 / 8_388_608.0),
            Scalar::I24 => self.convert_each(bytes, floats, |[low, middle, high]| {
                i32::from_le_bytes([0, low, middle, high]) as f32 * SCALE_32 as f32
            }),
            Scalar::U32 => self.convert_each(bytes, floats, |le| {
                ((f64::from(u32::from_le_bytes(le)) - 2_147_483_647.5) * SCALE_32) as f32
            }),
            Scalar::I32 => self.convert_each(bytes, floats, |le| i32::from_le_bytes(le) as f32 * SCALE_32 as f32),
            Scalar::F32 => self.convert_each(bytes, floats, f32::from_le_bytes),
            Scalar::F64 => self.convert_each(bytes, floats, |le| f64::from_le_bytes(le) as f32),
        }
    }

    /// `to_float` takes a component's `N` bytes in little-endian order.
    fn convert_each<const N: usize>(self, bytes: &[u8], floats: &mut [[u8; 4]], to_float: impl Fn([u8; N]) -> f32) {
        let (components, _) = bytes.as_chunks::<N>();
        if self.is_big_endian() {
            for (float, component) in floats.iter_mut().zip(components) {
                let reversed = std::array::from_fn(|index| component[N - 1 - index]);
                *float = to_float(reversed).to_le_bytes();
            }
        } else {
            for (float, component) in floats.iter_mut().zip(components) {
                *float = to_float(*component).to_le_bytes();
            }
        }
    }

    /// The magnitude, after [`Self::to_floats`], from which a component counts as clipped.
    pub(crate) fn clipping_level(self) -> f32 {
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
        Self { scalar, is_complex: format.complex, big_endian: Some(format.encoding == Encoding::I16BigEndian) }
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
        let name = ALIASES.iter().find(|(alias, _)| *alias == name).map_or(name, |(_, sigmf_name)| sigmf_name);
        let is_complex = name.starts_with('c');
        // File extensions write a signed integer as `s16`, where SigMF has `i16`.
        let scalar_name = name.strip_prefix(['c', 'r']).unwrap_or(name).replacen('s', "i", 1);
        match Scalar::ALL.into_iter().find(|scalar| scalar.sigmf_name() == scalar_name) {
            Some(scalar) => Ok(Self { scalar, is_complex, big_endian }),
            None => Err(format!(
                "`{}` is not a sample format, such as cu8, cs8, cs16, cf32 or ri16_le",
                text.escape_debug()
            )),
        }
    }
}

/// Gives SigMF's name.
impl fmt::Display for Datatype {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let domain = if self.is_complex { 'c' } else { 'r' };
        let byte_order = if self.bytes_per_component() == 1 {
            ""
        } else if self.is_big_endian() {
            "_be"
        } else {
            "_le"
        };
        write!(f, "{domain}{}{byte_order}", self.scalar.sigmf_name())
    }
}
