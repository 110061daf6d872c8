//! Writes the metadata of a SigMF recording.

use std::io::{self, Write};

use serde_json::json;

use crate::datatype::Datatype;
use crate::source::SourceInfo;

/// Writes the SigMF metadata for a dataset that holds this source's bytes as they are.
pub fn write_sigmf_meta(mut output: impl Write, info: &SourceInfo, description: &str) -> io::Result<()> {
    let mut metadata = json!({
        "global": {
            "core:datatype": Datatype::from(info.format).to_string(),
            "core:sample_rate": info.sample_rate_hz,
            "core:num_channels": info.lines,
            "core:version": "1.2.0",
            "core:description": description,
            "core:recorder": "headwater",
            "core:extensions": [{ "name": "headwater", "version": "1.0.0", "optional": true }],
        },
        "captures": [
            { "core:sample_start": 0, "core:frequency": info.frequency_hz, "headwater:timestamp": info.timestamp },
        ],
        "annotations": [],
    });
    if info.timestamp_fraction > 0.0 {
        metadata["captures"][0]["headwater:timestamp_fraction"] = info.timestamp_fraction.into();
    }
    writeln!(output, "{metadata:#}")
}
