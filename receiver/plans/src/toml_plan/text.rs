//! Turns the bytes of a file that a person typed into text that a TOML parser accepts.

use std::borrow::Cow;

use toml::de::DeValue;

// Byte order marks.
const UTF_8_MARK: &[u8] = &[0xEF, 0xBB, 0xBF];
const UTF_16_LE_MARK: &[u8] = &[0xFF, 0xFE];
const UTF_16_BE_MARK: &[u8] = &[0xFE, 0xFF];

pub(crate) fn is_utf_16(bytes: &[u8]) -> bool {
    bytes.starts_with(UTF_16_LE_MARK) || bytes.starts_with(UTF_16_BE_MARK)
}

/// Decodes a file and quotes its bare values. Every line keeps its number.
pub(super) fn to_toml(bytes: &[u8]) -> String {
    let mut toml = String::new();
    for line in decode(bytes).lines() {
        toml += &quote_bare_value(line);
        toml.push('\n');
    }
    toml
}

/// Decodes UTF-8, or UTF-16 as some Windows programs write it, and drops any byte order mark.
fn decode(bytes: &[u8]) -> String {
    if let Some(rest) = bytes.strip_prefix(UTF_16_LE_MARK) {
        decode_utf_16(rest, u16::from_le_bytes)
    } else if let Some(rest) = bytes.strip_prefix(UTF_16_BE_MARK) {
        decode_utf_16(rest, u16::from_be_bytes)
    } else {
        String::from_utf8_lossy(bytes.strip_prefix(UTF_8_MARK).unwrap_or(bytes)).into_owned()
    }
}

fn decode_utf_16(bytes: &[u8], code_unit: fn([u8; 2]) -> u16) -> String {
    let (pairs, _) = bytes.as_chunks();
    let code_units: Vec<u16> = pairs.iter().copied().map(code_unit).collect();
    String::from_utf16_lossy(&code_units)
}

/// Turns `key = 20 MHz`, which is not TOML, into `key = "20 MHz"`.
fn quote_bare_value(line: &str) -> Cow<'_, str> {
    let is_plain = |text: &str| text.chars().all(|c| c.is_alphanumeric() || " \t_-+./".contains(c));
    let without_comment = line.split('#').next().unwrap_or(line);
    let Some((key, value)) = without_comment.split_once('=') else { return line.into() };
    let value = value.trim();
    if is_plain(key) && is_plain(value) && !value.is_empty() && DeValue::parse(value).is_err() {
        format!("{key}= \"{value}\"").into()
    } else {
        line.into()
    }
}
