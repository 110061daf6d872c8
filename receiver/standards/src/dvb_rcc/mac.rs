//! The MAC messages that a terminal sends (5.5.2.6).

use self::Field::{Reserved, Signed, Unsigned};
use crate::atm::Circuit;

/// The virtual channel that carries MAC messages.
pub const MAC_CIRCUIT: Circuit = Circuit { vpi: 0, vci: 0x21 };

/// A message's first byte holds the protocol version, and below it a syntax indicator of this many bits (Table 15).
const SYNTAX_INDICATOR_BITS: u8 = 3;
/// The syntax indicator of a message whose header ends with the terminal's address.
const MAC_ADDRESS_INCLUDED: u8 = 1;
const MAC_ADDRESS_BYTES: usize = 6;

/// An information element, with its length in bytes.
#[derive(Clone, Copy)]
enum Field {
    Reserved(usize),
    Unsigned(&'static str, usize),
    Signed(&'static str, usize),
}

const CONNECTION_ID: Field = Unsigned("connection_id", 4);
const RESERVATION_ID: Field = Unsigned("reservation_id", 2);

/// The name and the fixed fields of a message type (Table 14, and 5.5.4 to 5.5.7).
fn layout(message_type: u8) -> (&'static str, &'static [Field]) {
    match message_type {
        0x04 => ("sign_on_response", &[Reserved(6), Unsigned("retry_count", 1)]),
        0x06 => ("ranging_and_power_calibration_response", &[Signed("power_control_setting", 1)]),
        0x21 => ("connect_response", &[CONNECTION_ID]),
        0x22 => ("reservation_request", &[RESERVATION_ID, Unsigned("reservation_request_slot_count", 1)]),
        0x26 => ("release_response", &[CONNECTION_ID]),
        0x27 => ("idle", &[Unsigned("idle_sequence_count", 1), Unsigned("power_control_setting", 1)]),
        0x2A => ("reservation_status_request", &[RESERVATION_ID, Unsigned("remaining_request_slot_count", 1)]),
        0x2B => ("reservation_id_response", &[CONNECTION_ID, RESERVATION_ID]),
        0x42 => ("link_management_response", &[Unsigned("link_management_msg_number", 2)]),
        0x44 => ("status_response", &[Unsigned("niu_status", 4), Unsigned("response_fields_included", 1)]),
        _ => ("unknown", &[]),
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MacMessage {
    pub message_type: u8,
    /// It is `unknown` for a type that no terminal should send.
    pub name: &'static str,
    pub protocol_version: u8,
    pub mac_address: Option<[u8; MAC_ADDRESS_BYTES]>,
    /// The fixed fields under the standard's names, as far as the message holds them.
    pub fields: Vec<(&'static str, i64)>,
}

impl MacMessage {
    /// Returns `None` if the message ends within its header.
    pub fn parse(message: &[u8]) -> Option<Self> {
        let (&[configuration, message_type], mut rest) = message.split_first_chunk()?;
        let protocol_version = configuration >> SYNTAX_INDICATOR_BITS;
        let syntax_indicator = configuration & ((1 << SYNTAX_INDICATOR_BITS) - 1);
        let mut mac_address = None;
        if syntax_indicator == MAC_ADDRESS_INCLUDED {
            mac_address = rest.split_off(..MAC_ADDRESS_BYTES)?.try_into().ok();
        }

        let (name, layout) = layout(message_type);
        let mut fields = Vec::new();
        for &field in layout {
            let (Reserved(length) | Unsigned(_, length) | Signed(_, length)) = field;
            let Some(bytes) = rest.split_off(..length) else { break };
            match field {
                Reserved(_) => {}
                Unsigned(name, _) => fields.push((name, big_endian(bytes, false))),
                Signed(name, _) => fields.push((name, big_endian(bytes, bytes[0].cast_signed() < 0))),
            }
        }
        Some(Self { message_type, name, protocol_version, mac_address, fields })
    }
}

/// Reads a big-endian integer. A negative one is in two's complement, so it is extended with ones.
fn big_endian(bytes: &[u8], is_negative: bool) -> i64 {
    let sign_extension = if is_negative { -1 } else { 0 };
    bytes.iter().fold(sign_extension, |value, &byte| value << 8 | i64::from(byte))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn messages_are_named_and_their_fields_read() {
        let sign_on = MacMessage::parse(&[0x11, 4, 0, 0x11, 0x22, 0x33, 0x44, 0x55, 0, 0, 0, 0, 0, 0, 1]).unwrap();
        assert_eq!((sign_on.name, sign_on.protocol_version), ("sign_on_response", 2));
        assert_eq!(sign_on.mac_address, Some([0, 0x11, 0x22, 0x33, 0x44, 0x55]));
        assert_eq!(sign_on.fields, [("retry_count", 1)]);
        assert_eq!(MacMessage::parse(&[0x10, 0x06, 0xFD]).unwrap().fields, [("power_control_setting", -3)]);
        assert_eq!(
            MacMessage::parse(&[0x10, 0x2B, 0xFF, 0, 0, 1, 9]).unwrap().fields,
            [("connection_id", 0xFF00_0001)]
        );
        assert_eq!(MacMessage::parse(&[0x10, 0x05]).unwrap().name, "unknown");
        assert_eq!(MacMessage::parse(&[0x11, 0x04, 0, 0]), None);
    }
}
