//! The error for a valid shader that the model cannot run.

/// What the model lacks, as a noun phrase.
#[derive(Debug)]
pub struct Unsupported(pub String);

impl Unsupported {
    /// Names a variant of one of naga's enums, without its fields.
    pub fn variant(what: &str, variant: &impl std::fmt::Debug) -> Self {
        let name: String = format!("{variant:?}").chars().take_while(char::is_ascii_alphanumeric).collect();
        Self(format!("the {what} `{name}`"))
    }
}

pub type Result<T> = std::result::Result<T, Unsupported>;
