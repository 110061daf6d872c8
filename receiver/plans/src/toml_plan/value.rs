//! The kinds of value that a plan's keys hold. Each has a function that converts it, however it was typed.

use std::ops::RangeInclusive;

use headwater_iq::{parse_duration_s, parse_hz};
use toml::de::DeValue;

/// An error message quotes at most this much of what was typed.
pub(super) const MAX_QUOTED_CHARS: usize = 60;
const MAX_QUOTED_ITEMS: usize = 20;

/// Converts a value. The error says what the value must be.
pub(super) type Convert<T> = fn(&DeValue<'_>) -> Result<T, String>;

/// A name in lower case, without underscores, hyphens or spaces.
pub(super) fn normalized(name: &str) -> String {
    name.chars().filter(|c| !"_- ".contains(*c)).flat_map(char::to_lowercase).collect()
}

/// Any value, as an error message quotes it.
pub(super) fn as_typed(value: &DeValue<'_>) -> String {
    match value {
        DeValue::Array(items) => {
            let items: Vec<String> = items.iter().take(MAX_QUOTED_ITEMS).map(|item| as_typed(item.get_ref())).collect();
            format!("[{}]", items.join(", "))
        }
        DeValue::Boolean(flag) => flag.to_string(),
        _ => text(value).unwrap_or_else(|_| value.type_str().into()),
    }
}

/// A string or a number, as text. An integer comes out in decimal.
pub(super) fn text(value: &DeValue<'_>) -> Result<String, String> {
    match value {
        DeValue::String(text) => Ok(text.trim().to_owned()),
        DeValue::Float(number) => Ok(number.as_str().to_owned()),
        DeValue::Integer(number) => match i128::from_str_radix(number.as_str(), number.radix()) {
            Ok(integer) => Ok(integer.to_string()),
            Err(_) => Ok(number.to_string()),
        },
        _ => Err("a number or a name".into()),
    }
}

/// A name, [`normalized`].
pub(super) fn name(value: &DeValue<'_>) -> Result<String, String> {
    text(value).map(|text| normalized(&text))
}

pub(super) fn flag(value: &DeValue<'_>) -> Result<bool, String> {
    let from_name = || name(value).ok()?.parse().ok();
    value.as_bool().or_else(from_name).ok_or_else(|| "true or false".into())
}

/// The value's text in lower case, without any one of `units` at its end.
fn without_unit(value: &DeValue<'_>, units: &[&str]) -> String {
    let text = text(value).unwrap_or_default().to_lowercase();
    units.iter().find_map(|unit| text.strip_suffix(unit)).unwrap_or(&text).trim().to_owned()
}

/// A finite number, which may be followed by "dBFS".
pub(super) fn number(value: &DeValue<'_>) -> Result<f64, String> {
    match without_unit(value, &["dbfs"]).parse::<f64>() {
        Ok(number) if number.is_finite() => Ok(number),
        _ => Err("a number".into()),
    }
}

/// The number as an integer, if it is one and lies in `range`.
fn whole_within(number: f64, range: RangeInclusive<u32>) -> Option<u32> {
    let is_within = (f64::from(*range.start())..=f64::from(*range.end())).contains(&number);
    (is_within && number.fract() == 0.0).then_some(number as u32)
}

/// Any value of the unsigned type `T`, which has at most 32 bits.
pub(super) fn unsigned<T: TryFrom<u32>>(value: &DeValue<'_>) -> Result<T, String> {
    let max = u32::MAX >> (8 * (size_of::<u32>() - size_of::<T>()));
    let whole = number(value).ok().and_then(|number| whole_within(number, 0..=max));
    whole.and_then(|whole| T::try_from(whole).ok()).ok_or_else(|| format!("a whole number from 0 to {max}"))
}

pub(super) fn channel_id(value: &DeValue<'_>) -> Result<u8, String> {
    match unsigned(value) {
        Ok(id @ 1..) => Ok(id),
        _ => Err("1 to 255".into()),
    }
}

/// A rate in hertz, bits a second or baud.
pub(super) fn rate(value: &DeValue<'_>) -> Result<u32, String> {
    let rate = parse_hz(&without_unit(value, &["bit/s", "bits/s", "b/s", "bps", "baud"])).ok();
    let whole = rate.and_then(|rate| whole_within(rate.round(), 1..=u32::MAX));
    whole.ok_or_else(|| format!("1 to {}, typed as 20000000, 20e6 or 20 MHz", u32::MAX))
}

pub(super) fn seconds(value: &DeValue<'_>) -> Result<f64, String> {
    number(value).or_else(|_| parse_duration_s(&text(value)?)).map_err(|_| "a time, such as 0.001 or 1 ms".into())
}

/// The two bytes of a UCD's field, which holds a 15-bit seed one bit to the left. `None` stands for "off".
pub(super) fn seed(value: &DeValue<'_>) -> Result<Option<u16>, String> {
    let name = name(value).unwrap_or_default();
    let field = name.strip_prefix("0x").map_or(name.parse(), |digits| u16::from_str_radix(digits, 16));
    match field {
        Ok(field) => Ok(Some(field >> 1)),
        Err(_) if name == "off" => Ok(None),
        Err(_) => Err("the UCD's two bytes, such as 0x0152, or off".into()),
    }
}

/// The TOML that [`seed`] reads.
pub(super) fn seed_text(seed: Option<u16>) -> String {
    seed.map_or("\"off\"".to_owned(), |seed| format!("{:#06x}", seed << 1))
}

/// The items of a list. A lone value counts as a list of one.
pub(super) fn list<T>(value: &DeValue<'_>, convert: Convert<T>) -> Result<Vec<T>, String> {
    let items: Result<_, _> = match value.as_array() {
        Some(items) => items.iter().map(|item| convert(item.get_ref())).collect(),
        None => convert(value).map(|item| vec![item]),
    };
    items.map_err(|limit| format!("a list, each entry {limit}"))
}
