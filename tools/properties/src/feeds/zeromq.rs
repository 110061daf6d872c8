//! Checks of what comes over TCP: GNU Radio's ZeroMQ messages, and rtl_tcp's greeting.

use std::io::{self, Read};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use headwater_iq::gnu_radio::{Messages, Placement};
use headwater_iq::rtl_tcp::GreetingSkipper;
use headwater_iq::{FeedCounters, zmtp};

use super::BYTES_PER_SAMPLE;
use crate::input::with_length_prefix;
use crate::runs::SampleRun;

/// The input is all that a sender writes on one connection. A message lies at the end of what has been read, its samples
/// are its last bytes, and every step in position after the first is counted as a gap. The size of the caller's buffer
/// changes nothing. As a raw stream, the input loses rtl_tcp's greeting and nothing else.
pub fn zeromq(data: &[u8]) -> bool {
    check_rtl_tcp_greeting(data);
    let messages = read_zeromq_messages(data, 0);
    for buffer_samples in [1, 100] {
        assert_eq!(read_zeromq_messages(data, buffer_samples), messages);
    }
    messages.iter().any(|message| !message.bytes.is_empty())
}

fn check_rtl_tcp_greeting(data: &[u8]) {
    let expected = if data.starts_with(b"RTL0") { data.get(12..).unwrap_or_default() } else { data };
    // The stream comes in two parts, which may meet anywhere within the greeting.
    for first_bytes in 0..=data.len().min(13) {
        let (first, second) = data.split_at(first_bytes);
        let mut samples = Vec::new();
        GreetingSkipper::new(first.chain(second)).read_to_end(&mut samples).unwrap();
        assert_eq!(samples, expected);
    }
}

/// Each run of samples in the well-formed messages, read with a buffer of `buffer_samples` to place them in.
fn read_zeromq_messages(data: &[u8], buffer_samples: usize) -> Vec<SampleRun> {
    let mut rest = data;
    if zmtp::greet(&mut rest, &mut io::sink(), true).is_err() {
        return Vec::new();
    }
    let counters = Arc::<FeedCounters>::default();
    let mut reader = Messages::new(1e6, BYTES_PER_SAMPLE, counters.clone());
    let mut buffer = vec![0; buffer_samples * BYTES_PER_SAMPLE];
    let mut messages = Vec::new();
    let mut end_sample = 0;
    let mut received_samples = 0;
    // The positions before the first sample, which are no gap.
    let mut joined_at = 0;
    while let Ok(message_bytes) = zmtp::skip_to_last_part(&mut rest) {
        let from_message = rest;
        let Ok(placement) = reader.read(&mut rest, message_bytes, &mut buffer) else { break };
        assert_eq!(rest.len(), from_message.len() - message_bytes);
        let mut message_samples = Vec::new();
        let mut next_placement = placement;
        while let Some(Placement { first_sample, placed_bytes }) = next_placement {
            let bytes = [&buffer[..placed_bytes], reader.buffered()].concat();
            assert!(bytes.len() % BYTES_PER_SAMPLE == 0);
            let counted_position = received_samples + counters.missing_samples.load(Relaxed);
            if end_sample == 0 {
                joined_at = first_sample as u64 - counted_position;
            }
            assert_eq!(first_sample as u64, joined_at + counted_position);
            // Only samples that follow on from the last may be placed in the caller's buffer.
            assert!(placed_bytes == 0 || first_sample == end_sample);
            received_samples += (bytes.len() / BYTES_PER_SAMPLE) as u64;
            message_samples.extend_from_slice(&bytes);
            let run = SampleRun { first_sample, bytes };
            end_sample = run.end_sample(BYTES_PER_SAMPLE);
            messages.push(run);
            next_placement = reader.next_run();
        }
        assert!(from_message[..message_bytes].ends_with(&message_samples));
    }
    messages
}

pub(crate) fn zeromq_seeds() -> Vec<Vec<u8>> {
    // ZMTP 3.0's greeting with the NULL mechanism, and the READY command.
    let handshake = [&b"\xFF\0\0\0\0\0\0\0\0\x7F\x03\0NULL"[..], &[0; 48], b"\x04\x06\x05READY"].concat();
    // A stream tag is an offset and three serialized values. These are a symbol; a pair of a vector of floats and a
    // tuple; and false.
    let tag =
        [&[0; 8][..], &[2, 0, 1, b't', 7, 0x0A, 8, 0, 0, 0, 1, 1, 0, 1, 2, 3, 4, 0x0C, 0, 0, 0, 1, 6, 1]].concat();
    // For under 256 bytes, the length prefix doubles as a ZMTP frame's flags and size.
    let two_samples = |first_sample: u64, tags: &[&[u8]], fill: u8| {
        let magic_and_version = [0xF0, 0x5F, 1];
        let header = [&magic_and_version[..], &first_sample.to_le_bytes(), &(tags.len() as u64).to_le_bytes()].concat();
        with_length_prefix(&[header, tags.concat(), vec![fill; 2 * BYTES_PER_SAMPLE]].concat())
    };
    let tagged = |first_sample| two_samples(first_sample, &[&tag], 9);
    let untagged = |first_sample| two_samples(first_sample, &[], 5);
    // A message in two parts: a key, and then bare samples in a frame with an eight-byte size.
    let keyed = [vec![1, 1, b'k', 2, 0, 0, 0, 0, 0, 0], with_length_prefix(&[7; 3 * BYTES_PER_SAMPLE])].concat();
    // A USRP's tags, whose source is false. The time is a tuple of whole seconds and a fraction of one.
    let radio_tag =
        |sample: u64, key: &[u8], value: &[u8]| [&sample.to_le_bytes()[..], &[2, 0, 7], key, value, &[1]].concat();
    let double = |value: f64| [&[4][..], &value.to_be_bytes()].concat();
    let rx_time = |sample, fraction_s| {
        radio_tag(
            sample,
            b"rx_time",
            &[&[0x0C, 0, 0, 0, 2, 0x0B][..], &5_u64.to_be_bytes(), &double(fraction_s)].concat(),
        )
    };
    let started = two_samples(0, &[&rx_time(0, 0.5), &radio_tag(0, b"rx_freq", &double(24e6))], 3);
    let overflowed = two_samples(2, &[&rx_time(3, 0.501), &radio_tag(3, b"rx_rate", &double(1e6))], 4);
    vec![
        [handshake.clone(), started, overflowed, untagged(4)].concat(),
        b"RTL0\0\0\0\x05\0\0\0\x1D\x80\x7F\x81\x7E".to_vec(),
        [handshake.clone(), tagged(100), tagged(102), tagged(150)].concat(),
        [handshake.clone(), untagged(100), untagged(102), tagged(104), untagged(150)].concat(),
        [handshake, keyed.clone(), keyed].concat(),
    ]
}
