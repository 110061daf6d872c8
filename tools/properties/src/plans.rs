//! Checks of plans: packet captures of UCDs and MAPs, and TOML files.

use std::io::{Cursor, Read};

use headwater_plans::{PlanReader, parse_toml_plan, write_toml_plan};
use headwater_standards::docsis::Message;
use tempfile::TempDir;

use crate::files::{ShortReader, save, testdata};
use crate::messages::legal_profile;

#[derive(Debug, PartialEq)]
struct CaptureContents {
    frames: Vec<Vec<u8>>,
    ended_without_error: bool,
}

fn read_capture(file: impl Read + Send + 'static) -> CaptureContents {
    let mut reader = PlanReader::from_reader("", file);
    let mut frames = Vec::new();
    loop {
        match reader.next_frame() {
            Ok(Some(frame)) => frames.push(frame.to_vec()),
            end => return CaptureContents { frames, ended_without_error: end.is_ok() },
        }
    }
}

/// The input is a pcap or pcapng file. The frames that are read lie in it in order, and do not depend on the size of the
/// reads. Cutting the file short loses only the frames after the cut.
pub fn capture(data: &[u8]) -> bool {
    let whole = read_capture(Cursor::new(data.to_vec()));
    assert_eq!(read_capture(ShortReader::new(data)), whole);
    let mut rest = data;
    for frame in whole.frames.iter().filter(|frame| !frame.is_empty()) {
        let start = rest.windows(frame.len()).position(|window| window == frame).unwrap();
        rest = &rest[start + frame.len()..];
    }
    let cut_short = read_capture(Cursor::new(data[..data.len() * 3 / 4].to_vec()));
    assert!(whole.frames.starts_with(&cut_short.frames));
    !whole.frames.is_empty()
}

/// A reference pcap file, and a pcapng file with each kind of block.
pub(crate) fn capture_seeds() -> Vec<Vec<u8>> {
    const SECTION_HEADER: u32 = 0x0A0D_0D0A;
    const INTERFACE: u32 = 1;
    const OBSOLETE_PACKET: u32 = 2;
    const SIMPLE_PACKET: u32 = 3;
    const NAME_RESOLUTION: u32 = 4;
    const INTERFACE_STATISTICS: u32 = 5;
    const ENHANCED_PACKET: u32 = 6;
    const BYTE_ORDER_MAGIC: u32 = 0x1A2B_3C4D;
    const DOCSIS_LINK: u32 = 143;
    const XRA_LINK: u32 = 273;
    // A block's body stands between two copies of its length.
    let block = |block_type, body: &[u32]| -> Vec<u8> {
        let length_bytes = 12 + 4 * body.len() as u32;
        [&[block_type, length_bytes], body, &[length_bytes]].concat().into_iter().flat_map(u32::to_le_bytes).collect()
    };
    let pcapng = [
        block(SECTION_HEADER, &[BYTE_ORDER_MAGIC, 1, u32::MAX, u32::MAX]),
        // This interface has an option that gives its time resolution.
        block(INTERFACE, &[DOCSIS_LINK, 0, 0x0001_0009, 9, 0]),
        block(INTERFACE, &[XRA_LINK, 0]),
        block(ENHANCED_PACKET, &[0, 1, 2, 7, 7, 0xC2, 5, 0x0002_0001, 0x6968, 0]),
        block(ENHANCED_PACKET, &[1, 1, 2, 12, 12, 0x0200_0101, 1, 2]),
        block(SIMPLE_PACKET, &[8, 0xC2, 6]),
        block(OBSOLETE_PACKET, &[0, 1, 2, 4, 4, 0xC2]),
        block(INTERFACE_STATISTICS, &[0, 1, 2]),
        block(NAME_RESOLUTION, &[0x0006_0001, 0x0100_007F, 0x61, 0]),
    ];
    [testdata("atdma.plan.pcap"), vec![pcapng.concat()]].concat()
}

/// The input is a TOML plan. If it is accepted, its channels are legal and have different IDs. Those without UCDs survive
/// being written and read again. No two of its flows share a SID.
pub fn toml_plan(data: &[u8]) -> bool {
    let directory = TempDir::new().unwrap();
    let reader = PlanReader::open(&save(&directory, "plan.toml", data));
    let Some(mut reader) = reader.ok().filter(|reader| !reader.has_capture()) else { return false };
    let planned = reader.planned().to_vec();
    let mut ids = Vec::new();
    for channel in &planned {
        channel.validate().unwrap();
        ids.push(channel.id());
    }
    assert!(planned.is_empty() || parse_toml_plan(write_toml_plan(&planned).as_bytes()).unwrap() == planned);
    while let Some(frame) = reader.next_frame().unwrap() {
        let Ok(Message::Ucd(ucd)) = Message::parse(frame) else { panic!("a TOML plan gave a frame that is no UCD") };
        assert!(legal_profile(&ucd).is_some());
        ids.push(ucd.channel_id);
    }
    ids.sort_unstable();
    assert!(ids.is_sorted_by(|a, b| a < b) && !(ids.is_empty() && reader.flows().is_empty()));
    let mut places = Vec::from_iter(reader.flows().values().flatten());
    places.sort_unstable();
    assert!(places.is_sorted_by(|a, b| a < b) && places.iter().all(|place| place.sid.is_unicast()));
    true
}

/// The reference plan, and the examples in the manual.
pub(crate) fn toml_seeds() -> Vec<Vec<u8>> {
    let manual = [include_str!("../../../docs/plans.md"), include_str!("../../../docs/lab.md")].concat();
    let code_blocks = manual.split("```toml\n").skip(1).filter_map(|rest| rest.split_once("```"));
    let examples = code_blocks.map(|(example, _)| example.into());
    examples.chain(testdata(".plan.toml")).collect()
}
