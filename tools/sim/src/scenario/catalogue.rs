//! Looks scenarios up by name.

use super::common::NamedScenario;
use super::settings::Scenario;
use super::{bonding, docsis, dvb_rcc, f1499, fidelity, noisy_plants, radsl, scdma};

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("unknown scenario {name:?}: expected one of {}", Scenario::names().collect::<Vec<_>>().join(", "))]
pub struct UnknownScenario {
    name: String,
}

fn catalogue() -> impl Iterator<Item = &'static NamedScenario> + Clone {
    [
        &docsis::SCENARIOS[..],
        &bonding::SCENARIOS,
        &noisy_plants::SCENARIOS,
        &scdma::SCENARIOS,
        &fidelity::SCENARIOS,
        &f1499::SCENARIOS,
        &dvb_rcc::SCENARIOS,
        &radsl::SCENARIOS,
    ]
    .into_iter()
    .flatten()
}

impl Scenario {
    pub fn names() -> impl Iterator<Item = &'static str> + Clone {
        catalogue().map(|entry| entry.name)
    }

    /// The scenario with this name, in any case of letters.
    pub fn named(name: &str) -> Result<Self, UnknownScenario> {
        let entry = catalogue().find(|entry| entry.name.eq_ignore_ascii_case(name));
        let entry = entry.ok_or_else(|| UnknownScenario { name: name.to_owned() })?;
        Ok(Self { description: format!("{}.", entry.description), ..(entry.build)() })
    }
}
