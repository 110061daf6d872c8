//! The link types that can hold a downstream, and where a record of each has its MAC frame.

use headwater_standards::docsis::frame::Header;
use pcap_file::DataLink;

/// The XRA sniffer's packet types that hold one downstream MAC frame: from SC-QAM, OFDM, and OFDM's link channel.
const XRA_DOWNSTREAM_FRAMES: [u8; 3] = [1, 8, 11];
/// Ethernet pads a shorter frame to this length.
const MIN_ETHERNET_BYTES: usize = 60;
/// A monitor port may add four bytes of time, and the capture may keep Ethernet's four of FCS.
const MAX_TRAILER_BYTES: usize = 8;

/// Whether the link type is for DOCSIS alone.
pub(super) fn is_docsis(link_type: DataLink) -> bool {
    matches!(link_type, DataLink::DOCSIS | DataLink::DOCSIS31_XRA31)
}

pub(super) fn may_hold_docsis(link_type: DataLink) -> bool {
    is_docsis(link_type) || matches!(link_type, DataLink::ETHERNET | DataLink::MPEG_2_TS)
}

/// What a file seems to be, if its records are of this link type and gave no frame.
pub(super) fn why_no_frames(link_type: DataLink) -> String {
    let number = u32::from(link_type);
    let reason = match link_type {
        DataLink::ETHERNET => {
            "no record is a DOCSIS frame, so it seems to be ordinary network traffic and not a CMTS's monitor port"
        }
        DataLink::MPEG_2_TS => {
            "no whole MAC frame is on the DOCSIS PID, 0x1FFE, so it seems to be television, or badly damaged"
        }
        _ => "a plan needs 143 (DOCSIS), 243 (MPEG-TS), 273 (XRA) or 1 (a CMTS's monitor port)",
    };
    format!("the link type is {number} ({link_type:?}); {reason}")
}

/// The MAC frame of a record that holds at most one.
pub(super) fn mac_frame(link_type: DataLink, record: &[u8]) -> Option<&[u8]> {
    match link_type {
        DataLink::DOCSIS => Some(record),
        DataLink::DOCSIS31_XRA31 => xra_frame(record),
        DataLink::ETHERNET => monitor_frame(record),
        _ => None,
    }
}

/// An XRA record holds a version, a packet type, the length of its TLVs, the TLVs, and the frame.
fn xra_frame(record: &[u8]) -> Option<&[u8]> {
    let (&[_version, packet_type, length_high, length_low], rest) = record.split_first_chunk()?;
    if !XRA_DOWNSTREAM_FRAMES.contains(&packet_type) {
        return None;
    }
    let tlv_bytes = usize::from(u16::from_be_bytes([length_high, length_low]));
    rest.get(tlv_bytes..)
}

/// A CMTS's monitor port sends bare MAC frames, with no Ethernet header. Their HCS and their length tell them from the
/// port's other traffic. A frame that the capture cut short is passed on, so that it is reported as such.
fn monitor_frame(record: &[u8]) -> Option<&[u8]> {
    let frame_bytes = Header::parse(record)?.frame_bytes;
    let max_record_bytes = frame_bytes.max(MIN_ETHERNET_BYTES) + MAX_TRAILER_BYTES;
    (record.len() <= max_record_bytes).then(|| &record[..frame_bytes.min(record.len())])
}
