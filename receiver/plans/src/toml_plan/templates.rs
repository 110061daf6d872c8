//! Plans for a person to start from: a named profile in full, and the channels that a survey found.

use headwater_standards::Standard;
use headwater_standards::docsis::Ucd;
use headwater_standards::dvb_rcc::Grade;

use super::docsis::default_ucd;
use super::dvb_rcc;
use super::profiles::{ATDMA_64QAM, CISCO_UBR, NamedProfile, PROFILES};
use super::value::MAX_QUOTED_CHARS;
use super::write::{channel_table, comment, entry, ucd_table};
use crate::printable::printable;

const PLACEHOLDER_FREQUENCY_HZ: u32 = 20_000_000;
const PLACEHOLDER_SYMBOL_RATE_HZ: u32 = 2_560_000;
/// DOCSIS 1.x lacks this rate, so a channel that has it is not of that version.
const DOCSIS_2_SYMBOL_RATE_HZ: u32 = 5_120_000;

/// A plan of one channel that has a named profile, written out in full. The error lists the names.
pub fn describe_profile(name: &str) -> Result<String, String> {
    let profile = NamedProfile::find(name)
        .map_err(|names| printable(&format!("the profile is `{name:.MAX_QUOTED_CHARS$}`, but must be {names}")))?;
    let mut text = comment(&format!("The profile {}: {}.", profile.name, profile.summary));
    text += &comment("frequency_hz, symbol_rate and minislot_ticks are placeholders. Set them to your channel's.");
    text += "\n";
    text += &ucd_table(&ucd_of(profile, PLACEHOLDER_SYMBOL_RATE_HZ), Standard::Docsis);
    Ok(text)
}

fn ucd_of(profile: &NamedProfile, symbol_rate_hz: u32) -> Ucd {
    let pattern = (profile.pattern)();
    let bursts = profile.descriptors(&pattern);
    default_ucd(1, PLACEHOLDER_FREQUENCY_HZ, symbol_rate_hz, pattern, bursts)
}

fn allows_rate(standard: Standard, symbol_rate_hz: u32) -> bool {
    symbol_rate_hz > 0 && ucd_of(&CISCO_UBR, symbol_rate_hz).validate(standard).is_ok()
}

/// A commented plan for channels of which only the frequency and the symbol rate are known, each in hertz. They get the
/// IDs from 1 on. A channel that no standard has is left as a comment, and a plan with no other is not accepted.
pub fn starting_plan(channels: &[(f64, u32)]) -> String {
    // A port has one standard for all its UCDs.
    let needs_f1499 = channels
        .iter()
        .any(|&(_, rate_hz)| allows_rate(Standard::F1499, rate_hz) && !allows_rate(Standard::Docsis, rate_hz));
    let standard = if needs_f1499 { Standard::F1499 } else { Standard::Docsis };

    let mut text = comment("A plan to start from. Frequencies and symbol rates are measured, and all else is a guess.");
    if channels.iter().any(|&(_, rate_hz)| allows_rate(standard, rate_hz)) {
        text += &comment("If nothing decodes, try another profile, or give the plant's own preamble and bursts:");
        for profile in &PROFILES {
            text += &comment(&format!("  {}: {}.", profile.name, profile.summary));
        }
    }
    if needs_f1499 {
        text += &comment("Only F.1499 has some of these rates, so the plan needs --standard f1499.");
    }
    for (index, &(frequency_hz, symbol_rate_hz)) in channels.iter().enumerate() {
        text += "\n";
        text += &starting_table(index + 1, frequency_hz, symbol_rate_hz, standard).unwrap_or_else(|reason| {
            comment(&format!("The channel of {symbol_rate_hz} sym/s at {frequency_hz:.0} Hz is left out: {reason}."))
        });
    }
    text
}

fn starting_table(
    id: usize,
    frequency_hz: f64,
    symbol_rate_hz: u32,
    standard: Standard,
) -> Result<String, &'static str> {
    let id = u8::try_from(id).map_err(|_| "a plan holds 255 channels")?;
    let frequency_hz = frequency_hz.round();
    if !(1.0..=f64::from(u32::MAX)).contains(&frequency_hz) {
        return Err("a frequency must be 1 to 4294967295 Hz; check --frequency");
    }
    let frequency = entry("frequency_hz", frequency_hz);

    if let Some(grade) =
        [Grade::A, Grade::B, Grade::C].into_iter().find(|grade| grade.symbol_rate_hz() == symbol_rate_hz)
    {
        let first_slot = entry("first_slot_s", "0.0    # set this to the time of slot 0's first symbol");
        return Ok(channel_table(id, dvb_rcc::NAME, vec![frequency, entry("bit_rate", grade.bit_rate()), first_slot]));
    }
    if !allows_rate(standard, symbol_rate_hz) {
        return Err("no standard has that rate");
    }
    let is_atdma = standard == Standard::Docsis && symbol_rate_hz == DOCSIS_2_SYMBOL_RATE_HZ;
    let profile_name = if is_atdma { ATDMA_64QAM.name } else { CISCO_UBR.name };
    let profile = entry("profile", format!("\"{profile_name}\""));
    Ok(channel_table(id, standard, vec![frequency, entry("symbol_rate", symbol_rate_hz), profile]))
}
