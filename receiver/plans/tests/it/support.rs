//! Makes captures, and reads plans.

use std::io::{self, Read};
use std::path::{Path, PathBuf};

use headwater_iq::Warning;
use headwater_plans::PlanReader;
use headwater_standards::docsis::{Message, Ucd};
use tempfile::TempDir;

// The magic numbers of a pcap file, by the unit of its times.
pub const MICROSECOND_MAGIC: u32 = 0xA1B2_C3D4;
pub const NANOSECOND_MAGIC: u32 = 0xA1B2_3C4D;

// Link types.
pub const ETHERNET: u32 = 1;
pub const DOCSIS: u32 = 143;
pub const MPEG_TS: u32 = 243;
pub const XRA: u32 = 273;

// The block types of a pcapng file, and the number by which it shows its byte order.
pub const SECTION_HEADER: u32 = 0x0A0D_0D0A;
pub const INTERFACE_DESCRIPTION: u32 = 1;
pub const ENHANCED_PACKET: u32 = 6;
pub const BYTE_ORDER_MAGIC: u32 = 0x1A2B_3C4D;

/// A pipe that delivers 1 to 7 bytes at a time.
pub struct SlowPipe(pub io::Cursor<Vec<u8>>);

impl Read for SlowPipe {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = buffer.len().min(1 + self.0.position() as usize % 7);
        self.0.read(&mut buffer[..length])
    }
}

pub fn save(directory: &TempDir, name: &str, bytes: impl AsRef<[u8]>) -> PathBuf {
    let path = directory.path().join(name);
    std::fs::write(&path, bytes).unwrap();
    path
}

pub fn words(values: &[u32], big_endian: bool) -> Vec<u8> {
    values.iter().flat_map(|value| if big_endian { value.to_be_bytes() } else { value.to_le_bytes() }).collect()
}

pub fn pcap(magic: u32, link: u32, big_endian: bool, records: &[Vec<u8>]) -> Vec<u8> {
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
pub fn pcapng(links: &[u32], records: &[Vec<u8>]) -> Vec<u8> {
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

pub type Packet = [u8; 188];

/// A packet on the null PID.
pub fn null_packet() -> Packet {
    let mut packet = [0xFF; 188];
    packet[..4].copy_from_slice(&[0x47, 0x1F, 0xFF, 0x10]);
    packet
}

/// The frames as packets on the DOCSIS PID, with this many stuff bytes after each frame.
pub fn docsis_packets(frames: &[Vec<u8>], stuff_bytes: usize) -> Vec<Packet> {
    let mut stream = Vec::new();
    let mut starts = Vec::new();
    for frame in frames {
        starts.push(stream.len());
        stream.extend(frame);
        stream.resize(stream.len() + stuff_bytes, 0xFF);
    }
    let mut packets = Vec::new();
    let mut sent = 0;
    while sent < stream.len() {
        let mut packet = vec![0x47, 0x1F, 0xFE, 0x10 | (packets.len() % 16) as u8];
        if let Some(start) = starts.iter().find(|&&start| (sent..sent + 184).contains(&start)) {
            packet[1] |= 0x40;
            packet.push((start - sent) as u8);
        }
        let end = stream.len().min(sent + 188 - packet.len());
        packet.extend(&stream[sent..end]);
        packet.resize(188, 0xFF);
        packets.push(packet.try_into().unwrap());
        sent = end;
    }
    packets
}

pub fn testdata(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../testdata").join(name)
}

/// The frames of a reference capture's plan.
pub fn reference_frames(name: &str) -> Vec<Vec<u8>> {
    drain(&mut PlanReader::open(&testdata(&format!("{name}.plan.pcap"))).unwrap()).unwrap().frames
}

#[derive(Debug, PartialEq)]
pub struct Contents {
    pub frames: Vec<Vec<u8>>,
    pub warnings: Vec<Warning>,
}

impl Contents {
    pub fn clean(frames: &[Vec<u8>]) -> Result<Self, String> {
        Ok(Self { frames: frames.to_vec(), warnings: Vec::new() })
    }

    pub fn ucds(&self) -> Vec<Ucd> {
        let ucd = |frame: &Vec<u8>| if let Ok(Message::Ucd(ucd)) = Message::parse(frame) { Some(ucd) } else { None };
        self.frames.iter().filter_map(ucd).collect()
    }
}

pub fn drain(reader: &mut PlanReader) -> Result<Contents, String> {
    let mut frames = Vec::new();
    while let Some(frame) = reader.next_frame().map_err(|error| error.to_string())? {
        frames.push(frame.to_vec());
    }
    Ok(Contents { frames, warnings: std::iter::from_fn(|| reader.take_warning()).collect() })
}

pub fn read_pipe(bytes: &[u8]) -> Result<Contents, String> {
    drain(&mut PlanReader::from_reader("plan", SlowPipe(io::Cursor::new(bytes.to_vec()))))
}

/// Opens one file. It must be TOML, or a capture, which stays open.
pub fn open_file(bytes: impl AsRef<[u8]>) -> Result<PlanReader, String> {
    PlanReader::open(&save(&TempDir::new().unwrap(), "plan", bytes)).map_err(|error| error.to_string())
}

pub fn read_file(bytes: impl AsRef<[u8]>) -> Result<Contents, String> {
    drain(&mut open_file(bytes)?)
}

pub fn docsis_pcap(frames: &[Vec<u8>]) -> Vec<u8> {
    pcap(MICROSECOND_MAGIC, DOCSIS, false, frames)
}
