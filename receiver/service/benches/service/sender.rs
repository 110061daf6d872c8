//! Sends samples over UDP at a steady pace, as VITA 49 data packets in the DIFI profile.

use std::net::UdpSocket;
use std::time::{Duration, Instant};

use anyhow::Result;

use crate::workload::SAMPLE_BYTES;

/// The most samples that fit a 9000-byte MTU, after the headers.
pub const JUMBO_PACKET_SAMPLES: usize = 2236;
/// The most samples that fit a 1500-byte MTU, after the headers.
const STANDARD_PACKET_SAMPLES: usize = 361;
pub const PACKET_SIZES_SAMPLES: [usize; 2] = [JUMBO_PACKET_SAMPLES, STANDARD_PACKET_SAMPLES];
/// A sender has kept its pace if it took less than this multiple of the intended time.
const MAX_OVERRUN_FACTOR: f64 = 1.02;

/// A data packet with a stream ID, a class ID, and a timestamp in UTC seconds and picoseconds.
const PACKET_TYPE_AND_FLAGS: u32 = 0x1860_0000;
const HEADER_WORDS: u32 = 7;
const STREAM_ID: u32 = 1;
/// DIFI's organizationally unique identifier, which is the first word of the class ID.
const DIFI_OUI: u32 = 0x6A_621E;

pub fn has_kept_pace(taken_s: f64, intended_s: f64) -> bool {
    taken_s < MAX_OVERRUN_FACTOR * intended_s
}

/// Sends a packet for each payload from `start` on, at the fraction `pace` of real time. Returns the seconds taken.
pub fn send<'a>(
    address: &str,
    payloads: impl Iterator<Item = &'a [u8]>,
    rate_hz: f64,
    start: Instant,
    pace: f64,
) -> Result<f64> {
    let socket = UdpSocket::bind("127.0.0.1:0")?;
    socket.connect(address)?;
    let mut packet = Vec::new();
    let mut sent_samples = 0;
    for payload in payloads {
        let header = header(payload.len(), sent_samples as f64 / rate_hz);
        header.map(u32::to_be_bytes).as_flattened().clone_into(&mut packet);
        packet.extend_from_slice(payload);
        sent_samples += payload.len() / SAMPLE_BYTES;
        // A packet leaves when its last sample is due.
        let due = start + Duration::from_secs_f64(sent_samples as f64 / rate_hz / pace);
        std::thread::sleep(due.saturating_duration_since(Instant::now()));
        socket.send(&packet)?;
    }
    Ok(start.elapsed().as_secs_f64())
}

fn header(payload_bytes: usize, time_s: f64) -> [u32; HEADER_WORDS as usize] {
    let packet_words = HEADER_WORDS + payload_bytes as u32 / 4;
    let class_codes = 0;
    let picoseconds = (time_s.fract() * 1e12).round() as u64;
    [
        PACKET_TYPE_AND_FLAGS | packet_words,
        STREAM_ID,
        DIFI_OUI,
        class_codes,
        time_s as u32,
        (picoseconds >> 32) as u32,
        picoseconds as u32,
    ]
}
