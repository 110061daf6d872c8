//! Says what a file that is no plan seems to be.

use headwater_iq::Fault;
use infer::MatcherType;

use crate::capture::{MAX_SYNC_SEARCH_BYTES, is_transport_stream};
use crate::input::{Input, cut_archive};
use crate::toml_plan::is_utf_16;

pub(crate) const NOT_A_PLAN: &str = "this is not a pcap, pcapng or MPEG-TS file, nor TOML";
/// Text with a stray control character is still text. Binary data has at least this many.
const MIN_BINARY_CONTROL_BYTES: usize = 4;

/// The refusal of an input that is no capture, if it is plainly not meant to be TOML either.
pub(crate) fn other_kind_of_file(input: &Input) -> Option<Fault> {
    let bytes = input.bytes();
    if input.is_archive_cut() {
        return Some(cut_archive());
    }
    if bytes.is_empty() {
        return Some(Fault::Malformed("the file is empty".into()));
    }
    if is_transport_stream(bytes) {
        let limit_mib = MAX_SYNC_SEARCH_BYTES >> 20;
        return Some(Fault::Unsupported(format!(
            "this is MPEG-TS, but its first {limit_mib} MiB have no packet on the DOCSIS PID, 0x1FFE; it seems to be \
             television, or recorded with a PID filter"
        )));
    }
    let kind = if bytes.trim_ascii_start().starts_with(b"{") && !is_binary(bytes) {
        "JSON, such as a recording's metadata".to_owned()
    } else if is_binary(bytes) {
        binary_kind(bytes)
    } else {
        return None;
    };
    Some(Fault::Unsupported(format!("{NOT_A_PLAN}; it seems to be {kind}")))
}

fn is_binary(bytes: &[u8]) -> bool {
    let control_bytes = bytes.iter().filter(|byte| byte.is_ascii_control() && !byte.is_ascii_whitespace());
    !is_utf_16(bytes) && control_bytes.count() >= MIN_BINARY_CONTROL_BYTES
}

fn binary_kind(bytes: &[u8]) -> String {
    match infer::get(bytes) {
        Some(kind) if kind.matcher_type() == MatcherType::Archive => {
            format!("a .{} file, and only one layer of gzip, zstd or xz is unpacked", kind.extension())
        }
        Some(kind) => format!("a .{} file", kind.extension()),
        None => "binary data with no header, such as samples, or a piece of a capture that cat must join".to_owned(),
    }
}
