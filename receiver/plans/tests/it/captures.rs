//! Reading pcap and pcapng captures.

use std::io::{self, Read};
use std::path::PathBuf;

use headwater_iq::Warning;
use headwater_plans::{PlanReader, PlanWriter};
use tempfile::TempDir;

// The magic numbers of a pcap file, by the unit of its times.
const MICROSECOND_MAGIC: u32 = 0xA1B2_C3D4;
const NANOSECOND_MAGIC: u32 = 0xA1B2_3C4D;

// Link types.
const ETHERNET: u32 = 1;
const DOCSIS: u32 = 143;
const XRA: u32 = 273;

// The block types of a pcapng file, and the number by which it shows its byte order.
const SECTION_HEADER: u32 = 0x0A0D_0D0A;
const INTERFACE_DESCRIPTION: u32 = 1;
const ENHANCED_PACKET: u32 = 6;
const BYTE_ORDER_MAGIC: u32 = 0x1A2B_3C4D;

/// A pipe that delivers 1 to 7 bytes at a time.
struct SlowPipe(io::Cursor<Vec<u8>>);

impl Read for SlowPipe {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = buffer.len().min(1 + self.0.position() as usize % 7);
        self.0.read(&mut buffer[..length])
    }
}

fn save(directory: &TempDir, name: &str, bytes: impl AsRef<[u8]>) -> PathBuf {
    let path = directory.path().join(name);
    std::fs::write(&path, bytes).unwrap();
    path
}

fn frames() -> Vec<Vec<u8>> {
    vec![vec![0xC2; 30], vec![7; 61], vec![1, 2, 3, 4, 5, 6]]
}

fn words(values: &[u32], big_endian: bool) -> Vec<u8> {
    values.iter().flat_map(|value| if big_endian { value.to_be_bytes() } else { value.to_le_bytes() }).collect()
}

fn pcap(magic: u32, link: u32, big_endian: bool, records: &[Vec<u8>]) -> Vec<u8> {
    // Version 2.4 is two 16-bit fields.
    let version = if big_endian { 0x0002_0004 } else { 0x0004_0002 };
    let mut bytes = words(&[magic, version, 0, 0, 65535, link], big_endian);
    for record in records {
        bytes.extend(words(&[1, 2, record.len() as u32, record.len() as u32], big_endian));
        bytes.extend(record);
    }
    bytes
}

/// Each record goes to every interface.
fn pcapng(links: &[u32], records: &[Vec<u8>]) -> Vec<u8> {
    let block = |kind: u32, head: &[u32], data: &[u8]| {
        let mut body = [&words(head, false), data].concat();
        body.resize(body.len().next_multiple_of(4), 0);
        // The block's type and its length come before the body, and its length again after it.
        let length = body.len() as u32 + 12;
        [words(&[kind, length], false), body, words(&[length], false)].concat()
    };
    let mut bytes = block(SECTION_HEADER, &[BYTE_ORDER_MAGIC, 1, u32::MAX, u32::MAX], &[]);
    bytes.extend(links.iter().flat_map(|&link| block(INTERFACE_DESCRIPTION, &[link, 0], &[])));
    for record in records {
        let length = record.len() as u32;
        for interface in 0..links.len() as u32 {
            bytes.extend(block(ENHANCED_PACKET, &[interface, 0, 0, length, length], record));
        }
    }
    bytes
}

fn read_plan(bytes: Vec<u8>) -> Result<(Vec<Vec<u8>>, Option<Warning>), String> {
    let mut reader = PlanReader::from_reader("plan", SlowPipe(io::Cursor::new(bytes)));
    let mut frames = Vec::new();
    while let Some(frame) = reader.next_frame().map_err(|error| error.to_string())? {
        frames.push(frame.to_vec());
    }
    Ok((frames, reader.take_warning()))
}

#[test]
fn every_container_gives_the_same_frames() {
    // An SC-QAM downstream frame, with three bytes of TLVs.
    let mut xra: Vec<Vec<u8>> = frames().iter().map(|frame| [&[1, 1, 0, 3, 1, 1, 9], &frame[..]].concat()).collect();
    // These hold no frame: another packet type, TLVs that overrun the record, and an empty record.
    xra.extend([vec![1, 65, 0, 0, 9, 9], vec![1, 1, 0, 200], vec![]]);
    let mut written = Vec::new();
    let mut writer = PlanWriter::new(&mut written).unwrap();
    for frame in frames() {
        writer.write(&frame).unwrap();
    }
    writer.finish().unwrap();
    for bytes in [
        written,
        pcap(MICROSECOND_MAGIC, DOCSIS, true, &frames()),
        pcap(NANOSECOND_MAGIC, DOCSIS, false, &frames()),
        pcap(NANOSECOND_MAGIC, XRA, true, &xra),
        pcapng(&[ETHERNET, DOCSIS], &frames()),
        pcapng(&[XRA], &xra),
    ] {
        assert_eq!(read_plan(bytes), Ok((frames(), None)));
    }
}

#[test]
fn a_cut_plan_is_used_as_far_as_it_is_whole() {
    for bytes in [pcap(MICROSECOND_MAGIC, DOCSIS, false, &frames()), pcapng(&[DOCSIS], &frames())] {
        for cut in 1..22 {
            let expected = (frames()[..2].to_vec(), Some(Warning::PlanCut { record: 3 }));
            assert_eq!(read_plan(bytes[..bytes.len() - cut].to_vec()), Ok(expected));
        }
    }
}

#[test]
fn unusable_plans_are_refused_with_the_cause() {
    let huge = |head: Vec<u8>, record: &[u32]| [head, words(record, false), vec![0; 40]].concat();
    for (bytes, cause) in [
        (
            huge(pcap(MICROSECOND_MAGIC, DOCSIS, false, &[]), &[0, 0, u32::MAX, u32::MAX]),
            "record 1 claims a length of 42949",
        ),
        (huge(pcapng(&[DOCSIS], &[]), &[ENHANCED_PACKET, 0xFFFF_FFF0]), "record 1 claims a length of 42949"),
        (pcap(MICROSECOND_MAGIC, ETHERNET, false, &frames()), "link type is 1 "),
        (pcapng(&[ETHERNET], &frames()), "link type is 1 "),
        (vec![b'x'; 100], "not a pcap"),
        (vec![], "empty"),
    ] {
        let message = read_plan(bytes).unwrap_err();
        assert!(message.starts_with("plan: ") && message.contains(cause), "{message}");
    }
}

#[test]
fn plans_are_taken_up_to_their_limits() {
    let directory = TempDir::new().unwrap();
    let channel = "[[channel]]\nid = 1\nstandard = 'dvb-rcc'\nfrequency_hz = 2e7\nbit_rate = 256000\n#";
    for excess in [0, 1] {
        for (bytes, cause) in [
            (pcap(MICROSECOND_MAGIC, DOCSIS, false, &[vec![0; headwater_plans::MAX_RECORD_BYTES + excess]]), "16 MiB"),
            (pcapng(&vec![DOCSIS; 4096 + excess], &frames()), "4096 interfaces"),
            (format!("{channel}{}", " ".repeat((1 << 20) - channel.len() + excess)).into(), "the limit for TOML"),
        ] {
            let outcome =
                PlanReader::open(&save(&directory, "plan", bytes)).and_then(|mut plan| plan.next_frame().map(drop));
            match outcome {
                Ok(()) => assert_eq!(excess, 0, "{cause}"),
                Err(error) => assert!(excess == 1 && error.to_string().contains(cause), "{cause}: {error}"),
            }
        }
    }
}
