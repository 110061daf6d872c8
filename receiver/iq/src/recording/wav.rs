//! WAV, RF64 and BW64 files, with the `auxi` chunk in which SDR programs keep the centre frequency.

use std::io::{self, Read, Seek, SeekFrom};

use super::dataset::Dataset;
use super::files::OpenedFile;
use super::warnings::SharedWarnings;
use super::wav_data::{WavData, true_length};
use crate::datatype::{Datatype, Scalar};
use crate::error::Fault;
use crate::hints::Hints;
use crate::read::{little_endian, skip_bytes};

/// A file starts with its kind, its size and `WAVE`.
const MAGIC_BYTES: u64 = 12;
/// A chunk starts with its name and its size, of four bytes each.
const CHUNK_HEADER_BYTES: usize = 8;
/// The rest of a longer chunk is skipped.
const MAX_CHUNK_BYTES: u64 = 1 << 16;
const MAX_CHUNKS: usize = 1024;
/// In RF64 and BW64, a `data` chunk of this size has its true size in the `ds64` chunk.
const SIZE_IS_IN_DS64: u64 = 0xFFFF_FFFF;
/// What recorders leave as the data's size when they are killed, or write to a pipe.
const UNWRITTEN_SIZES: [u64; 6] = [0, 0x7FFF_F000, 0x7FFF_FFFF, 0x8000_0000, 0xFFFF_FFFF, u64::MAX];

// The offsets of the fields that are read, in bytes from the start of their chunk's body.
const FMT_TAG_OFFSET: usize = 0;
const FMT_CHANNELS_OFFSET: usize = 2;
const FMT_SAMPLE_RATE_OFFSET: usize = 4;
const FMT_BITS_OFFSET: usize = 14;
const FMT_SUBFORMAT_OFFSET: usize = 24;
const DS64_DATA_SIZE_OFFSET: usize = 8;
const AUXI_FREQUENCY_OFFSET: usize = 32;

const TAG_PCM: u64 = 1;
const TAG_FLOAT: u64 = 3;
/// The true tag is then at the start of the subformat.
const TAG_EXTENSIBLE: u64 = 0xFFFE;

pub(super) fn is_file_id(name: &[u8]) -> bool {
    matches!(name, b"RIFF" | b"RF64" | b"BW64")
}

pub(super) fn is_wav(start: &[u8]) -> bool {
    start.get(..MAGIC_BYTES as usize).is_some_and(|magic| is_file_id(&magic[..4]) && magic.ends_with(b"WAVE"))
}

/// What the chunks up to a `data` chunk say.
#[derive(Default)]
struct WavHeader {
    /// The body of the `fmt ` chunk.
    fmt_chunk: Vec<u8>,
    frequency_hz: Option<f64>,
    ds64_data_bytes: Option<u64>,
    /// The size of the samples, or `None` if the recorder never wrote it.
    data_bytes: Option<u64>,
    /// How far the input has been read.
    read_bytes: u64,
    /// Whether the previous chunk had an odd size, so that a pad byte should follow.
    expects_pad_byte: bool,
}

impl WavHeader {
    /// Reads chunks until the input is at the first sample.
    fn read_to_data(&mut self, input: &mut dyn Read) -> Result<(), Fault> {
        for _ in 0..=MAX_CHUNKS {
            let (name, size) = self.read_chunk_header(input)?;
            if &name == b"data" {
                let size = if size == SIZE_IS_IN_DS64 { self.ds64_data_bytes.unwrap_or(size) } else { size };
                self.data_bytes = Some(size).filter(|size| !UNWRITTEN_SIZES.contains(size));
                return Ok(());
            }
            let mut body = Vec::new();
            input.take(size.min(MAX_CHUNK_BYTES)).read_to_end(&mut body)?;
            skip_bytes(input, size.saturating_sub(MAX_CHUNK_BYTES))?;
            self.read_bytes += size;
            self.expects_pad_byte = size % 2 == 1;
            match &name {
                b"fmt " => self.fmt_chunk = body,
                b"ds64" => self.ds64_data_bytes = little_endian::<8>(&body, DS64_DATA_SIZE_OFFSET),
                b"auxi" => self.frequency_hz = auxi_frequency_hz(&body),
                _ => {}
            }
        }
        Err(Fault::Malformed(format!("the WAV file has more than {MAX_CHUNKS} chunks before its samples")))
    }

    /// Returns the next chunk's name, and its size in bytes.
    fn read_chunk_header(&mut self, input: &mut dyn Read) -> io::Result<([u8; 4], u64)> {
        let mut header = [0; CHUNK_HEADER_BYTES];
        input.read_exact(&mut header)?;
        self.read_bytes += CHUNK_HEADER_BYTES as u64;
        // Some writers forget the pad byte. No chunk's name starts with a control character or a space.
        if self.expects_pad_byte && !header[0].is_ascii_graphic() {
            header.rotate_left(1);
            input.read_exact(&mut header[CHUNK_HEADER_BYTES - 1..])?;
            self.read_bytes += 1;
        }
        let [name @ .., _, _, _, _] = header;
        let [_, _, _, _, size @ ..] = header;
        Ok((name, u32::from_le_bytes(size).into()))
    }
}

pub(super) fn open(file: OpenedFile, hints: &Hints, warnings: &SharedWarnings) -> Result<Dataset, Fault> {
    let OpenedFile { mut input, length_bytes: file_bytes } = file;
    skip_bytes(&mut input, MAGIC_BYTES)?;
    let mut header = WavHeader { read_bytes: MAGIC_BYTES, ..WavHeader::default() };
    header.read_to_data(&mut input).map_err(|fault| match fault {
        Fault::Io(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
            Fault::Malformed("the WAV file has no data chunk".to_owned())
        }
        other => other,
    })?;
    let datatype = match hints.datatype {
        Some(datatype) => datatype,
        None => parse_datatype(&header.fmt_chunk)?,
    };
    let header_hints = Hints {
        sample_rate_hz: little_endian::<4>(&header.fmt_chunk, FMT_SAMPLE_RATE_OFFSET).map(|hz| hz as f64),
        frequency_hz: header.frequency_hz,
        datatype: Some(datatype),
        ..Hints::default()
    };
    let remaining_bytes = file_bytes.map(|bytes| bytes.saturating_sub(header.read_bytes));
    let hints = hints.or(header_hints);
    let Some(stated_bytes) = header.data_bytes else { return Ok(Dataset::contiguous(input, remaining_bytes, hints)) };
    let data = WavData::new(input, stated_bytes, datatype.bytes_per_sample(), warnings.clone());
    // What lies after the stated end may be more samples.
    Ok(Dataset::contiguous(Box::new(data), remaining_bytes.filter(|&bytes| bytes <= stated_bytes), hints))
}

/// What only the end of a WAV file tells.
pub(super) struct WavTail {
    /// The true length of the samples.
    pub data_bytes: u64,
    /// The frequency in an `auxi` chunk after the samples.
    pub frequency_hz: Option<f64>,
}

/// Returns `None` unless this is a WAV file that states its length.
pub(super) fn read_tail(mut file: impl Read + Seek) -> Option<WavTail> {
    let mut magic = [0; MAGIC_BYTES as usize];
    file.read_exact(&mut magic).ok()?;
    if !is_wav(&magic) {
        return None;
    }
    let mut header = WavHeader::default();
    header.read_to_data(&mut file).ok()?;
    let data_start = file.stream_position().ok()?;
    let data_bytes = true_length(&mut file, header.data_bytes?).ok()?;
    file.seek(SeekFrom::Start(data_start + data_bytes)).ok()?;
    let mut trailer = WavHeader { expects_pad_byte: data_bytes % 2 == 1, ..WavHeader::default() };
    // The trailing chunks should run to the end of the file, with no second `data` chunk.
    let has_second_data_chunk = trailer.read_to_data(&mut file).is_ok();
    Some(WavTail { data_bytes, frequency_hz: trailer.frequency_hz.filter(|_| !has_second_data_chunk) })
}

fn parse_datatype(fmt_chunk: &[u8]) -> Result<Datatype, Fault> {
    let u16_at = |offset| {
        little_endian::<2>(fmt_chunk, offset)
            .ok_or_else(|| Fault::Malformed("the WAV file has no whole fmt chunk".to_owned()))
    };
    let channels = u16_at(FMT_CHANNELS_OFFSET)?;
    let bits = u16_at(FMT_BITS_OFFSET)?;
    let mut tag = u16_at(FMT_TAG_OFFSET)?;
    if tag == TAG_EXTENSIBLE {
        tag = u16_at(FMT_SUBFORMAT_OFFSET)?;
    }
    let component_bytes = bits.div_ceil(8);
    let scalar = match (tag, component_bytes, channels) {
        (TAG_PCM, 1, 1 | 2) => Scalar::U8,
        (TAG_PCM, 2, 1 | 2) => Scalar::I16,
        (TAG_PCM, 3, 1 | 2) => Scalar::I24,
        (TAG_PCM, 4, 1 | 2) => Scalar::I32,
        (TAG_FLOAT, 4, 1 | 2) => Scalar::F32,
        (TAG_FLOAT, 8, 1 | 2) => Scalar::F64,
        _ => {
            return Err(Fault::Unsupported(format!(
                "the WAV file has {channels} channels of {bits} bits in format {tag}; \
                 only one (real) or two (I and Q) channels of PCM or floats can be read"
            )));
        }
    };
    Ok(Datatype { scalar, is_complex: channels == 2, big_endian: Some(false) })
}

/// An `auxi` chunk holds either two 16-byte times and then the frequency, or SDR Console's XML in UTF-16.
fn auxi_frequency_hz(body: &[u8]) -> Option<f64> {
    let text: String = body.iter().filter(|byte| byte.is_ascii_graphic()).map(|&byte| char::from(byte)).collect();
    let frequency_hz = if text.starts_with("<?xml") {
        let (_, after_name) = text.split_once("RadioCenterFreq=\"")?;
        let (digits, _) = after_name.split_once('"')?;
        digits.parse().ok()?
    } else {
        little_endian::<4>(body, AUXI_FREQUENCY_OFFSET)?
    };
    (frequency_hz > 0).then_some(frequency_hz as f64)
}
