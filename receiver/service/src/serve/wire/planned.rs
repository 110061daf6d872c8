//! The API's DVB-RCC channels and RADSL lines, and their part of a report. Each error starts with the field.

use headwater_engine::{Fault, Planned, dvb_rcc, radsl};
use headwater_phy::Complex32;
use headwater_proto::v1;

fn channel_id(id: u32) -> Result<u8, String> {
    u8::try_from(id).ok().filter(|&id| id > 0).ok_or_else(|| format!("channel_id is {id}, but must be 1 to 255"))
}

pub fn dvb_rcc_channel(channel: &v1::DvbRccChannel) -> Result<Planned, String> {
    let mut ranging_slots = channel.ranging_slots.clone();
    ranging_slots.sort_unstable();
    Ok(Planned::DvbRcc(dvb_rcc::Plan {
        id: channel_id(channel.channel_id)?,
        frequency_hz: channel.frequency_hz,
        grade: dvb_rcc::Grade::from_bit_rate(channel.bit_rate).map_err(|fault| fault.to_string())?,
        first_slot_s: channel.first_slot_s,
        slots: channel.slots,
        ranging_slots,
        ranging_period: channel.ranging_period,
        target_power_dbfs: channel.target_power_dbfs.unwrap_or(dvb_rcc::DEFAULT_TARGET_POWER_DBFS),
    }))
}

pub(super) fn feedback(feedback: dvb_rcc::Feedback) -> v1::SlotFeedback {
    v1::SlotFeedback {
        reception_indicator: feedback.reception_indicator,
        time_offset_value: feedback.time_offset.map(i32::from),
        power_control_setting: feedback.power_control.map(i32::from),
    }
}

pub(super) fn mac_message(message: dvb_rcc::MacMessage) -> v1::MacMessage {
    v1::MacMessage {
        message_type: message.message_type.into(),
        name: message.name.to_owned(),
        protocol_version: message.protocol_version.into(),
        mac_address: message.mac_address.map(Vec::from).unwrap_or_default(),
        fields: message.fields.into_iter().map(|(name, value)| (name.to_owned(), value)).collect(),
    }
}

pub fn radsl_channel(channel: &v1::RadslChannel) -> Result<Planned, String> {
    let constellation = channel.constellation.parse().map_err(|fault: Fault| fault.to_string())?;
    let plain = radsl::Plan::new(channel_id(channel.channel_id)?, channel.symbol_rate, constellation);
    let taps = |v1::Precoder { in_phase, quadrature }: &v1::Precoder| match (in_phase.len(), quadrature.len()) {
        (real, imaginary) if real != imaginary => {
            Err(format!("precoder.quadrature has {imaginary} entries, but must have the {real} of in_phase"))
        }
        _ => Ok(in_phase.iter().zip(quadrature).map(|(&re, &im)| Complex32::new(re, im)).collect()),
    };
    Ok(Planned::Radsl(radsl::Plan {
        start_frequency_hz: channel.start_frequency_hz.unwrap_or(plain.start_frequency_hz),
        downstream_symbol_rate: channel.downstream_symbol_rate.unwrap_or(plain.downstream_symbol_rate),
        precoder: channel.precoder.as_ref().map(taps).transpose()?,
        ..plain
    }))
}

pub(super) fn margin(radsl::Margin { snr_margin_db, best_bit_rate }: radsl::Margin) -> v1::LineMargin {
    v1::LineMargin { snr_margin_db, best_bit_rate }
}

pub(super) fn line_status(line: &radsl::LineStatus) -> v1::LineStatus {
    let state = match line.state {
        radsl::LineState::Silent => v1::LineState::Silent,
        radsl::LineState::Alerted => v1::LineState::Alerted,
        radsl::LineState::Trained => v1::LineState::Trained,
        radsl::LineState::Locking => v1::LineState::Locking,
        radsl::LineState::Data => v1::LineState::Data,
    };
    let (in_phase, quadrature) = line.precoder.iter().map(|tap| (tap.re, tap.im)).unzip();
    v1::LineStatus {
        state: state.into(),
        bit_rate: line.bit_rate,
        snr_db: line.snr_db,
        margin: line.margin.map(margin),
        clock_error_ppm: line.clock_error_ppm,
        precoder: (line.trainings > 0).then_some(v1::Precoder { in_phase, quadrature }),
        trainings: line.trainings,
        losses: line.losses,
    }
}
