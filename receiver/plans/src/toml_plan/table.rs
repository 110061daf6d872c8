//! One table of a plan, whose keys are looked up without regard to letter case or punctuation.

use toml::de::DeValue;

use super::value::{Convert, MAX_QUOTED_CHARS, as_typed, normalized};

/// A known key is suggested for an unknown one if their Jaro similarity is above this.
const MIN_SUGGESTION_SIMILARITY: f64 = 0.8;

/// Each error about a value starts with its key.
pub(super) struct Table<'a> {
    entries: Vec<(&'a str, &'a DeValue<'a>)>,
}

impl<'a> Table<'a> {
    pub fn new(value: &'a DeValue<'a>) -> Result<Self, String> {
        let table = value.as_table().ok_or("it is not a table")?;
        Ok(Self { entries: table.iter().map(|(key, value)| (&**key.get_ref(), value.get_ref())).collect() })
    }

    /// Refuses any key but these, `id` and `standard`.
    pub fn allow_only(&self, keys: &[&str]) -> Result<(), String> {
        self.allow_just(&[&["id", "standard"], keys].concat())
    }

    /// Refuses any key but these.
    pub fn allow_just(&self, keys: &[&str]) -> Result<(), String> {
        for (typed_key, _) in &self.entries {
            if !keys.iter().any(|key| normalized(key) == normalized(typed_key)) {
                return Err(unknown_key_error(typed_key, keys));
            }
        }
        Ok(())
    }

    /// The table as it would be without these keys.
    pub fn without(&self, keys: &[&str]) -> Self {
        let is_kept = |typed_key: &str| keys.iter().all(|key| normalized(key) != normalized(typed_key));
        Self { entries: self.entries.iter().copied().filter(|(typed_key, _)| is_kept(typed_key)).collect() }
    }

    /// The first of these keys that the table has.
    pub fn first_of<'k>(&self, keys: &[&'k str]) -> Option<&'k str> {
        keys.iter().copied().find(|key| self.values(key).next().is_some())
    }

    /// The values under a key. There are several if it was typed in several ways.
    fn values(&self, key: &str) -> impl Iterator<Item = &'a DeValue<'a>> {
        let key = normalized(key);
        self.entries.iter().filter(move |(typed_key, _)| normalized(typed_key) == key).map(|&(_, value)| value)
    }

    pub fn get<T>(&self, key: &str, convert: Convert<T>) -> Result<Option<T>, String> {
        let mut values = self.values(key);
        let Some(value) = values.next() else { return Ok(None) };
        if values.next().is_some() {
            return Err(format!("{key} is given twice"));
        }
        match convert(value) {
            Ok(converted) => Ok(Some(converted)),
            Err(limit) => Err(format!("{key} is `{:.MAX_QUOTED_CHARS$}`, but must be {limit}", as_typed(value))),
        }
    }

    pub fn require<T>(&self, key: &str, convert: Convert<T>) -> Result<T, String> {
        self.get(key, convert)?.ok_or_else(|| format!("{key} is missing"))
    }

    /// The tables under a key, which may hold none, one, or a list.
    pub fn tables(&self, key: &str) -> Result<Vec<Self>, String> {
        let mut items = Vec::new();
        for value in self.values(key) {
            match value.as_array() {
                Some(array) => items.extend(array.iter().map(|item| item.get_ref())),
                None => items.push(value),
            }
        }
        let tables: Result<_, _> = items.into_iter().map(Self::new).collect();
        tables.map_err(|_| format!("{key} must be [[channel.{key}]] tables"))
    }
}

fn unknown_key_error(unknown: &str, keys: &[&str]) -> String {
    let unknown = format!("{unknown:.MAX_QUOTED_CHARS$}");
    let similarities = keys.iter().map(|key| (key, strsim::jaro(&normalized(key), &normalized(&unknown))));
    match similarities.max_by(|(_, a), (_, b)| a.total_cmp(b)) {
        Some((nearest, similarity)) if similarity > MIN_SUGGESTION_SIMILARITY => {
            format!("unknown key `{unknown}`; did you mean `{nearest}`?")
        }
        _ => format!("unknown key `{unknown}`; the keys are {}", keys.join(", ")),
    }
}
