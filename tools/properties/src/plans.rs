//! Plans: captures and TOML.

use std::io::{Cursor, Read};

use headwater_plans::{PlanReader, parse_toml_plan, write_toml_plan};
use headwater_standards::Standard;
use headwater_standards::docsis::{Message, Profile};
use tempfile::TempDir;

use crate::input::{Dribble, save, testdata};

/// The frames, and whether the end was reached with no error.
fn frames(input: impl Read + Send + 'static) -> (Vec<Vec<u8>>, bool) {
    let (mut reader, mut frames) = (PlanReader::from_reader("", input), Vec::new());
    loop {
        match reader.next_frame() {
            Ok(Some(frame)) => frames.push(frame.to_vec()),
            end => return (frames, end.is_ok()),
        }
    }
}

/// The input is a pcap or pcapng file. Its frames lie in it in order, whatever the size of the reads, and cutting it
/// costs only those after the cut.
pub fn capture(data: &[u8]) -> bool {
    let whole = frames(Cursor::new(data.to_vec()));
    assert_eq!(frames(Dribble(Cursor::new(data.to_vec()))), whole);
    let mut rest = data;
    for frame in whole.0.iter().filter(|frame| !frame.is_empty()) {
        rest = &rest[rest.windows(frame.len()).position(|window| window == frame).unwrap() + frame.len()..];
    }
    assert!(whole.0.starts_with(&frames(Cursor::new(data[..data.len() * 3 / 4].to_vec())).0));
    !whole.0.is_empty()
}

pub fn capture_seeds() -> Vec<Vec<u8>> {
    let words = |values: &[u32]| Vec::from_iter(values.iter().flat_map(|value| value.to_le_bytes()));
    let block = |kind, body: &[u32]| {
        let length = 12 + 4 * body.len() as u32;
        words(&[&[kind, length], body, &[length]].concat())
    };
    // A section; a DOCSIS and an XRA interface, the first with its time resolution; and each kind of packet.
    let pcapng = [
        block(0x0A0D_0D0A, &[0x1A2B_3C4D, 1, u32::MAX, u32::MAX]),
        block(1, &[143, 0, 0x0001_0009, 9, 0]),
        block(1, &[273, 0]),
        block(6, &[0, 1, 2, 7, 7, 0xC2, 5, 0x0002_0001, 0x6968, 0]),
        block(6, &[1, 1, 2, 12, 12, 0x0200_0101, 1, 2]),
        block(3, &[8, 0xC2, 6]),
        block(2, &[0, 1, 2, 4, 4, 0xC2]),
        block(5, &[0, 1, 2]),
        block(4, &[0x0006_0001, 0x0100_007F, 0x61, 0]),
    ];
    [testdata("atdma.plan.pcap"), vec![pcapng.concat()]].concat()
}

/// The input is a plan. Its channels are legal and have IDs of their own, and writing them changes nothing.
pub fn toml_plan(data: &[u8]) -> bool {
    let directory = TempDir::new().unwrap();
    let reader = PlanReader::open(&save(&directory, "plan.toml", data));
    let Some(mut reader) = reader.ok().filter(|reader| !reader.has_capture()) else { return false };
    let planned = reader.planned().to_vec();
    planned.iter().for_each(|channel| channel.validate().unwrap());
    assert!(planned.is_empty() || parse_toml_plan(write_toml_plan(&planned).as_bytes()).unwrap() == planned);
    let mut ids = Vec::from_iter(planned.iter().map(|channel| channel.id()));
    while let Some(frame) = reader.next_frame().unwrap() {
        let Ok(Message::Ucd(ucd)) = Message::parse(frame) else { panic!("a typed channel is no UCD") };
        assert!(
            [Standard::Docsis, Standard::F1499].iter().any(|&standard| Profile::new(ucd.clone(), standard).is_ok())
        );
        ids.push(ucd.channel_id);
    }
    ids.sort_unstable();
    assert!(!ids.is_empty() && ids.is_sorted_by(|a, b| a < b));
    true
}

/// The reference plan, and the examples in the manual.
pub fn toml_seeds() -> Vec<Vec<u8>> {
    let manual = [include_str!("../../../docs/plans.md"), include_str!("../../../docs/lab.md")].concat();
    let examples = manual.split("```toml\n").skip(1).filter_map(|rest| Some(rest.split_once("```")?.0.into()));
    examples.chain(testdata(".plan.toml")).collect()
}
