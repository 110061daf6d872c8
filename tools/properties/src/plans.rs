//! Checks of plans: packet captures of UCDs and MAPs, and TOML files.

use std::io::{Cursor, Read};

use flate2::Compression;
use flate2::read::GzEncoder;
use headwater_iq::{Warning, unpack};
use headwater_plans::{PlanReader, describe_plan, describe_profile, parse_toml_plan, profile_names, write_toml_plan};
use headwater_standards::docsis::{Message, Ucd, frame};
use tempfile::TempDir;

use crate::files::{ShortReader, save, testdata};
use crate::input::{FuzzInput, operation_seeds};
use crate::messages::legal_profile;
use crate::mpeg_sender::{DocsisStream, PACKET_BYTES};

/// An archive that unpacks to more than this is not checked.
const MAX_UNPACKED_BYTES: usize = 1 << 20;
/// Where a pcap file's header has its link type, and where it ends.
const LINK_TYPE_AT: usize = 20;
const PCAP_HEADER_BYTES: usize = 24;

#[derive(Debug, PartialEq)]
struct CaptureContents {
    frames: Vec<Vec<u8>>,
    warnings: Vec<Warning>,
    ended_without_error: bool,
}

fn read_capture(file: impl Read + Send + 'static) -> CaptureContents {
    read_plan(PlanReader::from_reader("", file))
}

fn read_plan(mut reader: PlanReader) -> CaptureContents {
    let mut frames = Vec::new();
    let ended_without_error = loop {
        match reader.next_frame() {
            Ok(Some(frame)) => frames.push(frame.to_vec()),
            end => break end.is_ok(),
        }
    };
    CaptureContents { frames, warnings: std::iter::from_fn(|| reader.take_warning()).collect(), ended_without_error }
}

fn is_compressed(data: &[u8]) -> bool {
    unpack(Box::new(Cursor::new(data.to_vec()))).unwrap().was_compressed
}

/// Whether the sync byte and the DOCSIS PID occur anywhere.
fn may_hold_mpeg_ts(data: &[u8]) -> bool {
    data.windows(3).any(|header| matches!(header, [0x47, high, 0xFE] if high & 0x1F == 0x1F))
}

/// The input is a pcap or pcapng file. The frames that are read lie in it in order, and do not depend on the size of the
/// reads. Cutting the file short loses only the frames after the cut. Keeping one channel keeps just its messages, and
/// the file's description is a plan. [`mpeg_ts`] and [`plan_archive`] check the files whose frames are not in one piece.
pub fn capture(data: &[u8]) -> bool {
    if is_compressed(data) || may_hold_mpeg_ts(data) {
        return false;
    }
    let whole = read_capture(Cursor::new(data.to_vec()));
    assert_eq!(read_capture(ShortReader::new(data)), whole);
    check_channel_filter(data, &whole.frames);
    if let Ok(text) = describe_plan(PlanReader::from_reader("", Cursor::new(data.to_vec()))) {
        parse_toml_plan(text.as_bytes()).unwrap();
    }
    let mut rest = data;
    for frame in whole.frames.iter().filter(|frame| !frame.is_empty()) {
        let start = rest.windows(frame.len()).position(|window| window == frame).unwrap();
        rest = &rest[start + frame.len()..];
    }
    let cut_short = read_capture(Cursor::new(data[..data.len() * 3 / 4].to_vec()));
    assert!(whole.frames.starts_with(&cut_short.frames));
    !whole.frames.is_empty()
}

fn check_channel_filter(data: &[u8], all_frames: &[Vec<u8>]) {
    let ucd_or_map_channel = |frame: &[u8]| match Message::parse(frame) {
        Ok(Message::Ucd(ucd)) => Some(ucd.channel_id),
        Ok(Message::Map(map)) => Some(map.channel_id),
        _ => None,
    };
    let mut reader = PlanReader::from_reader("", Cursor::new(data.to_vec()));
    reader.keep_channels(&[1]);
    let frames = read_plan(reader).frames;
    let kept = frames.iter().filter(|frame| ucd_or_map_channel(frame).is_some());
    assert!(kept.eq(all_frames.iter().filter(|frame| ucd_or_map_channel(frame) == Some(1))));
    for frame in &frames {
        if let Ok(Message::SidAssignments(changes)) = Message::parse(frame) {
            assert!(changes.iter().all(|change| change.place.channel_id == 1));
        }
    }
}

/// A reference pcap file, the same as from a monitor port, and a pcapng file with each kind of block.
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
    let mut monitor_port = testdata("atdma.plan.pcap").remove(0);
    monitor_port[LINK_TYPE_AT] = 1;
    [testdata("atdma.plan.pcap"), testdata("bonded-clusters.plan.pcap"), vec![monitor_port, pcapng.concat()]].concat()
}

/// The input is MPEG-TS, raw or in a pcap file. The frames and the warnings do not depend on the size of the reads. Each
/// frame of a raw one has a good header and the length which that gives, and its bytes lie in the input in order.
pub fn mpeg_ts(data: &[u8]) -> bool {
    if is_compressed(data) {
        return false;
    }
    let whole = read_capture(Cursor::new(data.to_vec()));
    assert_eq!(read_capture(ShortReader::new(data)), whole);
    let is_pcap = matches!(data, [0xD4 | 0x4D | 0xA1 | 0x0A, ..]);
    if !is_pcap {
        let mut rest = data.iter();
        for frame in &whole.frames {
            assert_eq!(frame::Header::parse(frame).unwrap().frame_bytes, frame.len());
            assert!(frame.iter().all(|byte| rest.any(|other| other == byte)));
        }
    }
    !whole.frames.is_empty()
}

/// A reference plan as packets of each size, from mid-packet on, and in a pcap file.
pub(crate) fn mpeg_ts_seeds() -> Vec<Vec<u8>> {
    let mut pcap = testdata("atdma.plan.pcap").remove(0);
    let mut stream = DocsisStream::default();
    for frame in read_capture(Cursor::new(pcap.clone())).frames {
        stream.send(&frame, 0);
    }
    let packets = stream.packets();
    let padded =
        |extra_bytes| packets.iter().flat_map(|sent| [sent.bytes.clone(), vec![0; extra_bytes]].concat()).collect();
    let mut seeds: Vec<Vec<u8>> = [0, 4, 16].map(padded).into();
    seeds.push(seeds[0][100..].to_vec());

    pcap.truncate(PCAP_HEADER_BYTES);
    pcap[LINK_TYPE_AT] = 243;
    for packet in &packets {
        pcap.extend([0, 0, PACKET_BYTES as u32, PACKET_BYTES as u32].map(u32::to_le_bytes).concat());
        pcap.extend(&packet.bytes);
    }
    seeds.push(pcap);
    seeds
}

/// The input chooses frames and stuffing, and then which of their packets are lost, errored or repeated. The frames that
/// are read are just those whose packets all came, and there is a warning if any is missing between two that were read.
pub fn convergence(data: &[u8]) -> bool {
    let mut input = FuzzInput::new(data);
    let mut stream = DocsisStream::default();
    let mut frames = Vec::new();
    for number in 0..input.byte() % 32 {
        let extension = vec![0; input.choose(&[0, 0, 5, 240])];
        let pdu = [vec![number], vec![input.byte(); usize::from(input.word() % 700)]].concat();
        frames.push(frame::packet(&extension, &pdu));
        stream.send(&frames[usize::from(number)], input.choose(&[0, 0, 1, 2, 183, 400]));
    }

    let mut bytes = Vec::new();
    let mut is_whole = vec![true; frames.len()];
    let mut lost_in_a_row = 0;
    for mut packet in stream.packets() {
        let choice = input.byte() % 16;
        // The continuity counter cannot show a longer loss.
        let is_lost = matches!(choice, 1 | 2) && lost_in_a_row < 14;
        lost_in_a_row = if is_lost { lost_in_a_row + 1 } else { 0 };
        if is_lost {
            packet.frames.iter().for_each(|&index| is_whole[index] = false);
            packet.bytes[1] |= 0x80;
        }
        let copies = match choice {
            1 if is_lost => 0,
            3 => 2,
            _ => 1,
        };
        bytes.extend(packet.bytes.repeat(copies));
    }

    let contents = read_capture(Cursor::new(bytes));
    let expected = frames.iter().zip(&is_whole).filter(|(_, is_whole)| **is_whole).map(|(frame, _)| frame);
    assert!(expected.eq(&contents.frames));
    is_whole.dedup();
    let has_gap = is_whole.windows(3).any(|runs| runs == [true, false, true]);
    assert!(!has_gap || !contents.warnings.is_empty());
    !contents.frames.is_empty()
}

/// Arbitrary choices, for many frames.
pub(crate) fn convergence_seeds() -> Vec<Vec<u8>> {
    operation_seeds().iter().map(|choices| [&[20], &choices[..]].concat()).collect()
}

/// The input is a compressed capture. If it unpacks, wholly or up to a cut, its frames are those of what it unpacks to. If
/// it does not unpack wholly, that is an error or a warning.
pub fn plan_archive(data: &[u8]) -> bool {
    let archive = unpack(Box::new(Cursor::new(data.to_vec()))).unwrap();
    let mut unpacked = Vec::new();
    let outcome = archive.input.take(MAX_UNPACKED_BYTES as u64).read_to_end(&mut unpacked);
    if !archive.was_compressed || unpacked.len() == MAX_UNPACKED_BYTES || is_compressed(&unpacked) {
        return false;
    }
    let contents = read_capture(Cursor::new(data.to_vec()));
    if outcome.is_ok() {
        assert_eq!(contents, read_capture(Cursor::new(unpacked)));
    } else if contents.ended_without_error {
        assert!(contents.warnings.iter().any(|warning| matches!(warning, Warning::PlanArchiveCut { .. })));
        assert_eq!(contents.frames, read_capture(Cursor::new(unpacked)).frames);
    }
    !contents.frames.is_empty()
}

/// The other checks' captures as gzip, both compressed and merely stored.
pub(crate) fn archive_seeds() -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for capture in [capture_seeds(), mpeg_ts_seeds()].concat() {
        for level in [Compression::none(), Compression::default()] {
            let mut archive = Vec::new();
            GzEncoder::new(&capture[..], level).read_to_end(&mut archive).unwrap();
            seeds.push(archive);
        }
    }
    seeds
}

/// The input is a TOML plan. If it is accepted, its channels are legal and have different IDs. They survive being
/// written and read again. No two of its flows share a SID.
pub fn toml_plan(data: &[u8]) -> bool {
    let directory = TempDir::new().unwrap();
    let path = save(&directory, "plan.toml", data);
    let reader = PlanReader::open(&path);
    let Some(mut reader) = reader.ok().filter(|reader| !reader.has_capture()) else { return false };
    let planned = reader.planned().to_vec();
    let mut ids = Vec::new();
    for channel in &planned {
        channel.validate().unwrap();
        ids.push(channel.id());
    }
    assert!(planned.is_empty() || parse_toml_plan(write_toml_plan(&planned).as_bytes()).unwrap() == planned);
    let mut ucds = Vec::new();
    while let Some(frame) = reader.next_frame().unwrap() {
        let Ok(Message::Ucd(ucd)) = Message::parse(frame) else { panic!("a TOML plan gave a frame that is no UCD") };
        assert!(legal_profile(&ucd).is_some());
        ids.push(ucd.channel_id);
        ucds.push(ucd);
    }
    if !ids.is_empty() {
        let text = describe_plan(PlanReader::open(&path).unwrap()).unwrap();
        let copy = PlanReader::open(&save(&directory, "copy.toml", text.as_bytes())).unwrap();
        assert_eq!(copy.planned(), planned);
        ucds.sort_by_key(|ucd| ucd.channel_id);
        assert_eq!(read_plan(copy).frames, Vec::from_iter(ucds.iter().map(Ucd::encode)));
    }
    ids.sort_unstable();
    assert!(ids.is_sorted_by(|a, b| a < b) && !(ids.is_empty() && reader.flows().is_empty()));
    let mut places = Vec::from_iter(reader.flows().values().flatten());
    places.sort_unstable();
    assert!(places.is_sorted_by(|a, b| a < b) && places.iter().all(|place| place.sid.is_unicast()));
    true
}

/// The reference plan, the examples in the manual, the named profiles in full, and an S-CDMA channel.
pub(crate) fn toml_seeds() -> Vec<Vec<u8>> {
    let manual = [include_str!("../../../docs/plans.md"), include_str!("../../../docs/lab.md")].concat();
    let code_blocks = manual.split("```toml\n").skip(1).filter_map(|rest| rest.split_once("```"));
    let examples = code_blocks.map(|(example, _)| example.into());
    let profiles = profile_names().into_iter().map(|name| describe_profile(name).unwrap().into());
    let scdma = PlanReader::from_reader("", Cursor::new(testdata("scdma.plan.pcap").remove(0)));
    examples.chain(testdata(".plan.toml")).chain(profiles).chain([describe_plan(scdma).unwrap().into()]).collect()
}
