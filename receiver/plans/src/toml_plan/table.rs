//! One `[[channel]]` table, and the kinds of value that it may hold. Each error starts with the key.

use toml::de::DeValue;

use headwater_iq::{parse_duration_s, parse_hz};

/// Fails with what the value must be.
type Convert<T> = fn(&DeValue<'_>) -> Result<T, String>;

pub(super) struct Table<'a>(Vec<(&'a str, &'a DeValue<'a>)>);

/// A name without its letter case and punctuation.
pub(super) fn folded(name: &str) -> String {
    name.chars().filter(|c| !"_- ".contains(*c)).flat_map(char::to_lowercase).collect()
}

impl<'a> Table<'a> {
    pub fn new(value: &'a DeValue<'a>) -> Result<Self, String> {
        let table = value.as_table().ok_or("it is not a table")?;
        Ok(Self(table.iter().map(|(key, value)| (&**key.get_ref(), value.get_ref())).collect()))
    }

    /// Refuses any key but these, `id` and `standard`.
    pub fn allow_only(&self, keys: &[&str]) -> Result<(), String> {
        let keys = [&["id", "standard"], keys].concat();
        let Some((unknown, _)) = self.0.iter().find(|entry| keys.iter().all(|key| folded(key) != folded(entry.0)))
        else {
            return Ok(());
        };
        let unknown = format!("{unknown:.60}");
        let likeness = keys.iter().map(|key| (strsim::jaro(&folded(key), &folded(&unknown)), key));
        Err(match likeness.max_by(|a, b| a.0.total_cmp(&b.0)).filter(|nearest| nearest.0 > 0.8) {
            Some((_, key)) => format!("unknown key `{unknown}`; did you mean `{key}`?"),
            None => format!("unknown key `{unknown}`; the keys are {}", keys.join(", ")),
        })
    }

    pub fn get<T>(&self, key: &str, convert: Convert<T>) -> Result<Option<T>, String> {
        let mut found = self.0.iter().filter(|entry| folded(entry.0) == folded(key));
        let Some((_, value)) = found.next() else { return Ok(None) };
        if found.next().is_some() {
            return Err(format!("{key} is given twice"));
        }
        convert(value).map(Some).map_err(|limit| format!("{key} is `{:.60}`, but must be {limit}", shown(value)))
    }

    /// The tables under a key: none, one, or a list.
    pub fn tables(&self, key: &str) -> Result<Vec<Self>, String> {
        let values = self.0.iter().filter(|entry| folded(entry.0) == folded(key)).flat_map(|&(_, value)| {
            value.as_array().map_or(vec![value], |items| items.iter().map(|item| item.get_ref()).collect())
        });
        values.map(|value| Self::new(value).map_err(|_| format!("{key} must be [[channel.{key}]] tables"))).collect()
    }

    pub fn require<T>(&self, key: &str, convert: Convert<T>) -> Result<T, String> {
        self.get(key, convert)?.ok_or_else(|| format!("{key} is missing"))
    }
}

fn shown(value: &DeValue<'_>) -> String {
    match value.as_array() {
        Some(items) => {
            format!("[{}]", Vec::from_iter(items.iter().take(20).map(|item| shown(item.get_ref()))).join(", "))
        }
        None => text(value).unwrap_or_else(|_| value.as_bool().map_or(value.type_str().into(), |set| set.to_string())),
    }
}

/// A string or a number, as it was typed.
pub(super) fn text(value: &DeValue<'_>) -> Result<String, String> {
    match value {
        DeValue::String(text) => Ok(text.trim().to_owned()),
        DeValue::Float(number) => Ok(number.as_str().to_owned()),
        DeValue::Integer(number) => Ok(i128::from_str_radix(number.as_str(), number.radix())
            .map_or_else(|_| number.to_string(), |number| number.to_string())),
        _ => Err("a number or a name".into()),
    }
}

pub(super) fn name(value: &DeValue<'_>) -> Result<String, String> {
    text(value).map(|text| folded(&text))
}

/// The value in lower case, less any one of `units`.
fn without_unit(value: &DeValue<'_>, units: &[&str]) -> String {
    let text = text(value).unwrap_or_default().to_lowercase();
    units.iter().find_map(|unit| text.strip_suffix(unit)).unwrap_or(&text).trim().to_owned()
}

fn whole(number: Option<f64>, least: u32, most: u32) -> Option<u32> {
    number
        .filter(|number| number.fract() == 0.0 && (least.into()..=most.into()).contains(number))
        .map(|n: f64| n as u32)
}

pub(super) fn id(value: &DeValue<'_>) -> Result<u8, String> {
    whole(number(value).ok(), 1, 255).map(|id| id as u8).ok_or_else(|| "1 to 255".into())
}

pub(super) fn number(value: &DeValue<'_>) -> Result<f64, String> {
    without_unit(value, &["dbfs"])
        .parse()
        .ok()
        .filter(|number: &f64| number.is_finite())
        .ok_or_else(|| "a number".into())
}

pub(super) fn count(value: &DeValue<'_>) -> Result<u32, String> {
    whole(number(value).ok(), 0, u32::MAX).ok_or_else(|| format!("a whole number from 0 to {}", u32::MAX))
}

/// Hertz, bits a second or baud.
pub(super) fn rate(value: &DeValue<'_>) -> Result<u32, String> {
    let rate = parse_hz(&without_unit(value, &["bit/s", "bits/s", "b/s", "bps", "baud"])).ok();
    whole(rate.map(f64::round), 1, u32::MAX)
        .ok_or_else(|| format!("1 to {}, typed as 20000000, 20e6 or 20 MHz", u32::MAX))
}

pub(super) fn seconds(value: &DeValue<'_>) -> Result<f64, String> {
    number(value).or_else(|_| parse_duration_s(&text(value)?)).map_err(|_| "a time, such as 0.001 or 1 ms".into())
}

/// The items of a list. A lone value counts as a list of one.
pub(super) fn list<T>(value: &DeValue<'_>, convert: Convert<T>) -> Result<Vec<T>, String> {
    let items: Result<_, _> = match value.as_array() {
        Some(items) => items.iter().map(|item| convert(item.get_ref())).collect(),
        None => convert(value).map(|item| vec![item]),
    };
    items.map_err(|limit| format!("a list, each entry {limit}"))
}
