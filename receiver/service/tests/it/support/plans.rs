//! Makes MAPs, and plans in the pcap format.

use headwater_engine::Ucd;
use headwater_engine::docsis::{Iuc, Map, MapElement, Sid};
use headwater_plans::PlanWriter;

pub const PCAP_HEADER_BYTES: usize = 24;
pub const PCAP_RECORD_HEADER_BYTES: usize = 16;

/// A pcap file of these UCDs and MAPs.
pub fn pcap_of(frames: impl IntoIterator<Item = Vec<u8>>) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut writer = PlanWriter::new(&mut bytes).unwrap();
    for frame in frames {
        writer.write(&frame).unwrap();
    }
    writer.finish().unwrap();
    bytes
}

/// An encoded MAP of one interval.
pub fn map_of_one_interval(ucd: &Ucd, sid: Sid, iuc: Iuc, start_minislot: u32, minislots: u16) -> Vec<u8> {
    let interval = MapElement { sid, iuc, offset: 0 };
    let end = MapElement { sid: Sid::NOBODY, iuc: Iuc::NULL, offset: minislots };
    let elements = vec![interval, end];
    Map { channel_id: ucd.channel_id, ucd_count: ucd.change_count, start_minislot, elements, ..Map::default() }.encode()
}

/// An encoded MAP of one interval that is open to all modems.
#[cfg(target_os = "linux")]
pub fn broadcast_map(ucd: &Ucd, iuc: Iuc, start_minislot: u32, minislots: u16) -> Vec<u8> {
    map_of_one_interval(ucd, Sid::BROADCAST, iuc, start_minislot, minislots)
}
