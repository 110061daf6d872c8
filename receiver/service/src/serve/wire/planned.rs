//! The API's DVB-RCC channels, and their part of a report. Each error starts with the field.

use headwater_engine::{Planned, dvb_rcc};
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
