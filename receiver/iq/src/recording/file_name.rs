//! Reads what recorders put in a file's name.

use std::path::Path;

use super::stated_time::StatedTime;
use crate::hints::Hints;
use crate::units::parse_hz;

/// Reads the format from the extension, and the frequency and rate from the stem.
pub(super) fn hints(path: &Path) -> Hints {
    let stem = path.file_stem().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
    let datatype = path.extension().and_then(|extension| extension.to_str()?.parse().ok());
    let words: Vec<&str> = stem.split(['_', '-', ' ']).collect();
    // Gqrx writes complex floats, under a name such as `gqrx_20260101_120000_30000000_10240000_fc.raw`.
    let gqrx_words = words.windows(6).find(|window| window[0] == "gqrx");
    if let Some([_, _date, _time, frequency, rate, "fc"]) = gqrx_words {
        return Hints {
            frequency_hz: frequency.parse::<u64>().ok().map(|hz| hz as f64),
            sample_rate_hz: rate.parse::<u64>().ok().map(|hz| hz as f64),
            datatype: datatype.or("cf32".parse().ok()),
            ..Hints::default()
        };
    }
    // SDR++, SDR# and HDSDR write the frequency with its unit, as in `baseband_30000000Hz_12-00-00_01-01-2026`.
    let value_with_unit = |unit| words.iter().filter(|word| word.ends_with(unit)).find_map(|word| parse_hz(word).ok());
    Hints { frequency_hz: value_with_unit("hz"), sample_rate_hz: value_with_unit("sps"), datatype, ..Hints::default() }
}

/// The time in UTC at which Gqrx began a recording, as in `gqrx_20260101_120000_`.
pub(super) fn start_time(path: &Path) -> Option<StatedTime> {
    let (_, digits) = path.file_stem()?.to_str()?.split_once("gqrx_")?;
    let [year, month, day, hour, minute, second] =
        [0..4, 4..6, 6..8, 9..11, 11..13, 13..15].map(|range| digits.get(range));
    StatedTime::parse(&format!("{}-{}-{}T{}:{}:{}Z", year?, month?, day?, hour?, minute?, second?))
}
