//! Parses the API's DVB-RCC channels and RADSL lines, which a TOML plan can also describe.
//!
//! Each error starts with the field's path.

use headwater_engine::{IllegalValue, PlannedChannel, dvb_rcc, radsl};
use headwater_phy::Complex32;
use headwater_proto::v1;

fn parse_channel_id(id: u32) -> Result<u8, String> {
    u8::try_from(id).ok().filter(|&id| id > 0).ok_or_else(|| format!("channel_id is {id}, but must be 1 to 255"))
}

pub fn parse_dvb_rcc_channel(channel: &v1::DvbRccChannel) -> Result<PlannedChannel, String> {
    let mut ranging_slots = channel.ranging_slots.clone();
    ranging_slots.sort_unstable();
    Ok(PlannedChannel::DvbRcc(dvb_rcc::Plan {
        id: parse_channel_id(channel.channel_id)?,
        frequency_hz: channel.frequency_hz,
        grade: dvb_rcc::Grade::from_bit_rate(channel.bit_rate).map_err(|error| error.to_string())?,
        first_slot_s: channel.first_slot_s,
        slots: channel.slots,
        ranging_slots,
        ranging_period: channel.ranging_period,
        target_power_dbfs: channel.target_power_dbfs.unwrap_or(dvb_rcc::DEFAULT_TARGET_POWER_DBFS),
    }))
}

fn parse_precoder(v1::Precoder { in_phase, quadrature }: &v1::Precoder) -> Result<Vec<Complex32>, String> {
    if in_phase.len() != quadrature.len() {
        return Err(format!(
            "precoder.quadrature has {} entries, but must have the {} of in_phase",
            quadrature.len(),
            in_phase.len()
        ));
    }
    Ok(in_phase.iter().zip(quadrature).map(|(&re, &im)| Complex32::new(re, im)).collect())
}

pub fn parse_radsl_channel(channel: &v1::RadslChannel) -> Result<PlannedChannel, String> {
    let constellation = channel.constellation.parse().map_err(|error: IllegalValue| error.to_string())?;
    let defaults = radsl::Plan::new(parse_channel_id(channel.channel_id)?, channel.symbol_rate, constellation);
    Ok(PlannedChannel::Radsl(radsl::Plan {
        start_frequency_hz: channel.start_frequency_hz.unwrap_or(defaults.start_frequency_hz),
        downstream_symbol_rate: channel.downstream_symbol_rate.unwrap_or(defaults.downstream_symbol_rate),
        precoder: channel.precoder.as_ref().map(parse_precoder).transpose()?,
        ..defaults
    }))
}
