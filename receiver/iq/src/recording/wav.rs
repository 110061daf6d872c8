//! WAV, RF64 and BW64 files, with the `auxi` chunk in which SDR programs keep the centre frequency.

use std::io::{self, Read, Seek, SeekFrom};

use super::{Input, Layout, skip};
use crate::datatype::Scalar;
use crate::{Datatype, Fault, Hints};

pub(super) const MAGIC_BYTES: u64 = 12;
/// No more of a chunk than this is looked at.
const MAX_CHUNK_BYTES: u64 = 1 << 16;
const MAX_CHUNKS: usize = 1024;
/// What recorders leave as the data's length when they are killed, or write to a pipe.
const UNWRITTEN_LENGTHS: [u64; 6] = [0, 0x7FFF_F000, 0x7FFF_FFFF, 0x8000_0000, 0xFFFF_FFFF, u64::MAX];

pub(super) fn is_wav(magic: &[u8]) -> bool {
    [b"RIFF", b"RF64", b"BW64"].iter().any(|id| magic.starts_with(*id)) && magic.ends_with(b"WAVE")
}

/// The chunks up to a `data` chunk.
#[derive(Default)]
struct Header {
    format: Vec<u8>,
    frequency_hz: Option<f64>,
    /// From `ds64`.
    long_data_bytes: Option<u64>,
    /// `None` if it was never written.
    data_bytes: Option<u64>,
    /// How far the input has been read.
    read_bytes: u64,
    /// The chunk before had an odd size, so a pad byte should follow.
    odd: bool,
}

impl Header {
    fn read_to_data(&mut self, input: &mut dyn Read) -> Result<(), Fault> {
        for _ in 0..=MAX_CHUNKS {
            let mut head = [0; 8];
            input.read_exact(&mut head)?;
            // Some writers forget the pad byte. No chunk's name starts with a control character or a space.
            if self.odd && !head[0].is_ascii_graphic() {
                head.rotate_left(1);
                input.read_exact(&mut head[7..])?;
                self.read_bytes += 1;
            }
            self.read_bytes += 8;
            let size = field::<4>(&head, 4).unwrap_or(0);
            if head.starts_with(b"data") {
                let size = self.long_data_bytes.filter(|_| size == 0xFFFF_FFFF).unwrap_or(size);
                self.data_bytes = Some(size).filter(|size| !UNWRITTEN_LENGTHS.contains(size));
                return Ok(());
            }
            let mut body = Vec::new();
            input.take(size.min(MAX_CHUNK_BYTES)).read_to_end(&mut body)?;
            skip(input, size.saturating_sub(MAX_CHUNK_BYTES))?;
            (self.read_bytes, self.odd) = (self.read_bytes + size, size % 2 == 1);
            match &head[..4] {
                b"fmt " => self.format = body,
                b"ds64" => self.long_data_bytes = field::<8>(&body, 8),
                b"auxi" => self.frequency_hz = auxi_frequency_hz(&body),
                _ => {}
            }
        }
        Err(Fault::Malformed(format!("the WAV file has more than {MAX_CHUNKS} chunks before its samples")))
    }
}

/// Reads the header of a WAV file whose magic has been read.
pub(super) fn open(mut input: Input, file_bytes: Option<u64>, hints: &Hints) -> Result<Layout, Fault> {
    let mut header = Header { read_bytes: MAGIC_BYTES, ..Header::default() };
    header.read_to_data(&mut input).map_err(|fault| match fault {
        Fault::Io(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
            Fault::Malformed("the WAV file has no data chunk".to_owned())
        }
        other => other,
    })?;
    let datatype = hints.datatype.map_or_else(|| datatype(&header.format), Ok)?;
    let own = Hints {
        sample_rate_hz: field::<4>(&header.format, 4).map(|rate| rate as f64),
        frequency_hz: header.frequency_hz,
        datatype: Some(datatype),
        ..Hints::default()
    };
    let bytes = file_bytes.map(|bytes| bytes.saturating_sub(header.read_bytes));
    let mut layout = Layout::plain(input, bytes, hints.or(own));
    layout.segments[0].samples = header.data_bytes.map(|bytes| bytes / datatype.bytes_per_sample() as u64);
    Ok(layout)
}

/// The frequency in an `auxi` chunk after the samples, if this is a WAV file that has one.
pub(super) fn trailing_frequency_hz(mut file: impl Read + Seek) -> Option<f64> {
    let mut magic = [0; MAGIC_BYTES as usize];
    file.read_exact(&mut magic).ok().filter(|()| is_wav(&magic))?;
    let mut header = Header::default();
    header.read_to_data(&mut file).ok()?;
    let data_bytes = header.data_bytes?;
    file.seek(SeekFrom::Current(data_bytes.try_into().ok()?)).ok()?;
    let mut trailer = Header { odd: data_bytes % 2 == 1, ..Header::default() };
    // With no second data chunk, this runs into the end of the file.
    trailer.read_to_data(&mut file).err()?;
    trailer.frequency_hz
}

fn datatype(format: &[u8]) -> Result<Datatype, Fault> {
    const EXTENSIBLE: u64 = 0xFFFE;
    let short = |offset| {
        field::<2>(format, offset).ok_or_else(|| Fault::Malformed("the WAV file has no whole fmt chunk".to_owned()))
    };
    let (channels, bits) = (short(2)?, short(14)?);
    let tag = if short(0)? == EXTENSIBLE { short(24)? } else { short(0)? };
    let scalar = match (tag, bits.div_ceil(8), channels) {
        (1, 1, 1 | 2) => Scalar::U8,
        (1, 2, 1 | 2) => Scalar::I16,
        (1, 3, 1 | 2) => Scalar::I24,
        (1, 4, 1 | 2) => Scalar::I32,
        (3, 4, 1 | 2) => Scalar::F32,
        (3, 8, 1 | 2) => Scalar::F64,
        _ => {
            return Err(Fault::Unsupported(format!(
                "the WAV file has {channels} channels of {bits} bits in format {tag}; \
                 only one (real) or two (I and Q) channels of PCM or floats can be read"
            )));
        }
    };
    Ok(Datatype { scalar, complex: channels == 2, big_endian: Some(false) })
}

/// The chunk holds either two 16-byte times and then the frequency, or SDR Console's XML in UTF-16.
fn auxi_frequency_hz(body: &[u8]) -> Option<f64> {
    let text: String = body.iter().filter(|byte| byte.is_ascii_graphic()).map(|&byte| char::from(byte)).collect();
    let hz = if text.starts_with("<?xml") {
        text.split_once("RadioCenterFreq=\"")?.1.split_once('"')?.0.parse().ok()?
    } else {
        field::<4>(body, 32)?
    };
    (hz > 0).then_some(hz as f64)
}

/// A little-endian integer of `N` bytes.
fn field<const N: usize>(bytes: &[u8], offset: usize) -> Option<u64> {
    Some(bytes.get(offset..offset + N)?.iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte)))
}
