//! Parses SigMF metadata, within limits on its size.

use std::fmt;
use std::io::{BufReader, Read};
use std::path::PathBuf;

use serde::de::{Error as _, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::{Number, Value};

use crate::error::Fault;
use crate::recording::stated_time::StatedTime;

const MAX_METADATA_BYTES: u64 = 64 << 20;
const MAX_NESTING_DEPTH: usize = 64;
/// Segments need a limit of their own, as an empty one takes three bytes of JSON and a hundred of memory.
const MAX_SEGMENTS: usize = 1_000_000;
const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

#[derive(Deserialize)]
#[serde(expecting = "struct Meta")]
pub(super) struct SigmfMetadata {
    pub global: SigmfGlobal,
    #[serde(default, deserialize_with = "deserialize_captures")]
    pub captures: Vec<SigmfCapture>,
}

/// The `global` object.
#[derive(Deserialize)]
#[serde(expecting = "struct Global")]
pub(super) struct SigmfGlobal {
    #[serde(rename = "core:datatype")]
    pub datatype: Option<String>,
    #[serde(rename = "core:sample_rate")]
    pub sample_rate_hz: Option<f64>,
    #[serde(rename = "core:num_channels", default, deserialize_with = "optional_whole_number")]
    pub lines: Option<usize>,
    #[serde(rename = "core:dataset")]
    pub dataset: Option<PathBuf>,
    #[serde(rename = "core:offset", default, deserialize_with = "whole_number")]
    pub offset: u64,
    #[serde(rename = "core:trailing_bytes", default, deserialize_with = "whole_number")]
    pub trailing_bytes: u64,
}

/// One entry of the `captures` list.
#[derive(Clone, Copy, Default, Deserialize)]
#[serde(expecting = "struct Capture")]
pub(super) struct SigmfCapture {
    #[serde(rename = "core:sample_start", default, deserialize_with = "whole_number")]
    pub sample_start: u64,
    #[serde(rename = "core:global_index", default, deserialize_with = "optional_whole_number")]
    pub global_index: Option<u64>,
    #[serde(rename = "core:header_bytes", default, deserialize_with = "whole_number")]
    pub header_bytes: u64,
    #[serde(rename = "core:frequency")]
    pub frequency_hz: Option<f64>,
    #[serde(rename = "headwater:timestamp", default, deserialize_with = "optional_whole_number")]
    pub timestamp: Option<u32>,
    /// How far into that count the segment starts.
    #[serde(rename = "headwater:timestamp_fraction", default)]
    pub timestamp_fraction: f64,
    /// It is `None` too if the date cannot be read.
    #[serde(rename = "core:datetime", default, deserialize_with = "date")]
    pub time: Option<StatedTime>,
}

impl SigmfMetadata {
    pub fn parse(input: impl Read) -> Result<Self, Fault> {
        let mut json = Vec::new();
        BufReader::new(input).take(MAX_METADATA_BYTES + 1).read_to_end(&mut json)?;
        if json.len() as u64 > MAX_METADATA_BYTES {
            return Err(Fault::Malformed(format!("the metadata is larger than {} MiB", MAX_METADATA_BYTES >> 20)));
        }
        if nesting_depth(&json) > MAX_NESTING_DEPTH {
            return Err(Fault::Malformed(format!("the JSON is nested more than {MAX_NESTING_DEPTH} deep")));
        }
        serde_json::from_slice(json.strip_prefix(BYTE_ORDER_MARK).unwrap_or(&json))
            .map_err(|error| Fault::Malformed(format!("this is not valid SigMF metadata (JSON): {error}")))
    }
}

/// Takes `5.0` as well as `5`, as some tools have only one type of number.
fn optional_whole_number<'de, D: Deserializer<'de>, T: TryFrom<u64>>(deserializer: D) -> Result<Option<T>, D::Error> {
    let Some(number) = Option::<Number>::deserialize(deserializer)? else { return Ok(None) };
    let from_float = || number.as_f64().filter(|float| float.fract() == 0.0 && *float >= 0.0).map(|float| float as u64);
    let whole = number.as_u64().or_else(from_float).and_then(|whole| T::try_from(whole).ok());
    whole.map(Some).ok_or_else(|| D::Error::custom(format!("{number} is not a whole number in its field's range")))
}

fn whole_number<'de, D: Deserializer<'de>>(deserializer: D) -> Result<u64, D::Error> {
    optional_whole_number(deserializer).map(Option::unwrap_or_default)
}

fn date<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<StatedTime>, D::Error> {
    Ok(Value::deserialize(deserializer)?.as_str().and_then(StatedTime::parse))
}

/// Fails as soon as the list passes [`MAX_SEGMENTS`].
fn deserialize_captures<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<SigmfCapture>, D::Error> {
    struct CapturesVisitor;

    impl<'de> Visitor<'de> for CapturesVisitor {
        type Value = Vec<SigmfCapture>;

        fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
            f.write_str("a list of capture segments")
        }

        fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Self::Value, A::Error> {
            let mut captures = Vec::new();
            while let Some(capture) = list.next_element()? {
                if captures.len() == MAX_SEGMENTS {
                    return Err(A::Error::custom(format!("it has more than {MAX_SEGMENTS} capture segments")));
                }
                captures.push(capture);
            }
            Ok(captures)
        }
    }

    deserializer.deserialize_seq(CapturesVisitor)
}

/// The deepest nesting of lists and objects. `serde_json` sets no limit within the fields that it skips.
fn nesting_depth(json: &[u8]) -> usize {
    let mut depth = 0_usize;
    let mut max_depth = 0;
    let mut is_in_string = false;
    let mut is_escaped = false;
    for byte in json {
        if is_escaped {
            is_escaped = false;
            continue;
        }
        match byte {
            b'\\' => is_escaped = is_in_string,
            b'"' => is_in_string = !is_in_string,
            b'[' | b'{' if !is_in_string => depth += 1,
            b']' | b'}' if !is_in_string => depth = depth.saturating_sub(1),
            _ => {}
        }
        max_depth = max_depth.max(depth);
    }
    max_depth
}
