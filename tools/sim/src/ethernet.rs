//! The Ethernet frames that simulated modems send.

use headwater_standards::docsis::frame::{CRC_BYTES, with_crc};
use rand::Rng;

pub type MacAddress = [u8; 6];

/// The destination and source addresses that start a frame.
pub(crate) const ADDRESSES_BYTES: usize = 12;
/// The shortest legal frame, CRC included.
pub(crate) const MIN_FRAME_BYTES: usize = 64;
/// The EtherType that is set aside for local experiments.
const EXPERIMENTAL_ETHERTYPE: [u8; 2] = [0x88, 0xB5];

/// A frame with a random payload. `length_bytes` includes the CRC, and must be at least 18.
pub fn random_ethernet_frame(
    destination: MacAddress,
    source: MacAddress,
    length_bytes: usize,
    random: &mut impl Rng,
) -> Vec<u8> {
    let mut bytes = vec![0; length_bytes - CRC_BYTES];
    random.fill(&mut bytes[..]);
    let header = [&destination[..], &source, &EXPERIMENTAL_ETHERTYPE].concat();
    bytes[..header.len()].copy_from_slice(&header);
    with_crc(&bytes)
}
