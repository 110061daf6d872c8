//! Reading a plan that is in several captures.

use std::path::PathBuf;

use headwater_plans::PlanReader;
use tempfile::TempDir;

use crate::support::*;

fn save_all(directory: &TempDir, files: &[impl AsRef<[u8]>]) -> Vec<PathBuf> {
    files.iter().enumerate().map(|(index, bytes)| save(directory, &format!("part{index}"), bytes)).collect()
}

fn open_all(paths: &[PathBuf]) -> PlanReader {
    PlanReader::open_all(paths).unwrap().unwrap()
}

#[test]
fn captures_of_any_kind_are_read_in_order_and_name_their_records() {
    let directory = TempDir::new().unwrap();
    let frames = reference_frames("qpsk-classic");
    let files = [docsis_pcap(&frames[..2]), docsis_pcap(&[]), pcapng(&[ETHERNET], &frames[2..3])];
    let mut plan = open_all(&save_all(&directory, &files));
    assert!(plan.name().ends_with("part0 and 2 more"), "{}", plan.name());
    for (frame, record) in frames[..3].iter().zip(1..) {
        assert_eq!(plan.next_frame().unwrap(), Some(&frame[..]));
        assert_eq!(plan.record(), record);
    }
    for _ in 0..2 {
        assert!(plan.record_name(2).ends_with("part0: record 2"));
        assert!(plan.record_name(3).ends_with("part2: record 1"));
        assert_eq!(drain(&mut plan), Contents::clean(&[]));
    }
}

#[test]
fn a_transport_stream_may_be_split_anywhere() {
    let directory = TempDir::new().unwrap();
    let frames = reference_frames("changes");
    for parity_bytes in [0, 16] {
        let packets = docsis_packets(&frames, 0);
        let bytes = Vec::from_iter(packets.iter().flat_map(|packet| [&packet[..], &vec![0; parity_bytes]].concat()));
        for at in 400..620 {
            let paths = save_all(&directory, &[&bytes[..at], &bytes[at..]]);
            assert_eq!(drain(&mut open_all(&paths)), Contents::clean(&frames), "{at}");
        }
    }
}

#[test]
fn later_files_are_opened_when_their_turn_comes() {
    let directory = TempDir::new().unwrap();
    let frames = Vec::from_iter((0..2000_u16).map(|number| number.to_le_bytes().to_vec()));
    let paths = save_all(&directory, &Vec::from_iter(frames.chunks(1).map(docsis_pcap)));
    assert_eq!(drain(&mut open_all(&paths)), Contents::clean(&frames));

    let mut plan = open_all(&paths);
    std::fs::remove_file(&paths[1500]).unwrap();
    let message = drain(&mut plan).unwrap_err();
    assert!(message.contains("part1500: "), "{message}");
    // A file that is missing from the start is refused at once.
    assert!(PlanReader::open_all(&paths).is_err());
}

#[test]
fn each_warning_names_its_file() {
    let directory = TempDir::new().unwrap();
    let frames = reference_frames("qpsk-classic");
    let whole = docsis_pcap(&frames[..2]);
    let files = [&whole[..whole.len() - 1], &pcapng(&[ETHERNET], &[vec![1; 60]]), &docsis_pcap(&frames[1..])];
    let contents = drain(&mut open_all(&save_all(&directory, &files))).unwrap();
    assert_eq!(contents.frames, frames);
    let [cut, unused] = &contents.warnings[..] else { panic!("{:?}", contents.warnings) };
    assert!(cut.to_string().contains("part0: cut short (truncated) in record 2"), "{cut}");
    assert!(unused.to_string().contains("part1: the link type is 1 "), "{unused}");
}
