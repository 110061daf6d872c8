//! Checks of VITA 49 datagrams, and of the order that they are put in.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use headwater_iq::vita::{self, DataHeader, Packet, PacketTime};
use headwater_iq::{FeedCounters, Sequencer};

use super::BYTES_PER_SAMPLE;
use super::payloads::PayloadCheck;
use crate::input::{FuzzInput, with_length_prefix};

const WORD_BYTES: usize = 4;
/// Up to 32 packets wait in a sequencer for their turn, and up to 127 to prove a jump.
const MAX_HELD_PACKETS: u64 = 32 + 127;

/// Two sequencers that get the same packets and must agree. One is offered each packet by `pass_if_next` first.
struct SequencerPair {
    plain: Sequencer,
    plain_counters: Arc<FeedCounters>,
    passing: Sequencer,
    passing_counters: Arc<FeedCounters>,
    /// The position that `pass_if_next` gave, until the plain sequencer has given it too.
    passed_position: Option<i64>,
    pushed_packets: u64,
    popped_packets: u64,
    /// The sample after the last that was popped.
    end_sample: i64,
    skipped_samples: u64,
    /// The buffer that `pop` swaps with the plain sequencer's.
    samples: Vec<u8>,
}

impl SequencerPair {
    fn new(sample_rate_hz: f64) -> Self {
        let plain_counters = Arc::<FeedCounters>::default();
        let passing_counters = Arc::<FeedCounters>::default();
        Self {
            plain: Sequencer::new(sample_rate_hz, BYTES_PER_SAMPLE, plain_counters.clone()),
            plain_counters,
            passing: Sequencer::new(sample_rate_hz, BYTES_PER_SAMPLE, passing_counters.clone()),
            passing_counters,
            passed_position: None,
            pushed_packets: 0,
            popped_packets: 0,
            end_sample: 0,
            skipped_samples: 0,
            samples: Vec::new(),
        }
    }

    fn push(&mut self, time: PacketTime, payload: &[u8]) {
        self.plain.push(time, payload);
        self.passed_position = self.passing.pass_if_next(time, payload.len());
        if self.passed_position.is_none() {
            self.passing.push(time, payload);
        }
        self.pushed_packets += 1;
    }

    fn release(&mut self) {
        self.plain.release();
        self.passing.release();
    }

    fn next_passing_position(&mut self) -> Option<i64> {
        self.passed_position.take().or_else(|| self.passing.pop(&mut Vec::new()))
    }

    /// Pops all that is ready. Both sequencers must give the same positions, which never go back.
    fn pop_and_compare(&mut self) {
        while let Some(position) = self.plain.pop(&mut self.samples) {
            assert!(position >= self.end_sample);
            assert!(!self.samples.is_empty() && self.samples.len().is_multiple_of(BYTES_PER_SAMPLE));
            assert_eq!(self.next_passing_position(), Some(position));
            self.skipped_samples += position.abs_diff(self.end_sample);
            self.popped_packets += 1;
            self.end_sample = position + (self.samples.len() / BYTES_PER_SAMPLE) as i64;
        }
        assert_eq!(self.next_passing_position(), None);
    }

    fn check_counters(&self) {
        let counters = &self.plain_counters;
        assert_eq!(format!("{:?}", self.passing_counters), format!("{counters:?}"));
        let held_packets = self.pushed_packets - self.popped_packets - counters.discarded_packets.load(Relaxed);
        assert!(held_packets <= MAX_HELD_PACKETS);
        assert!(self.skipped_samples == counters.missing_samples.load(Relaxed) || counters.restarts.load(Relaxed) > 0);
        assert!(self.plain.timestamp().is_none_or(|(_, fraction)| (0.0..=1.0).contains(&fraction)));
    }
}

/// The input is a sample rate and datagrams, each of which may be repeated with its time moved on.
///
/// A payload is what its header leaves. Positions never go back, and each packet is handed on or counted as discarded.
/// Parsing a header alone agrees with parsing the packet, and `pass_if_next` agrees with `push` and `pop`. A payload is
/// decoded as the context packets before it say.
pub fn vita(data: &[u8]) -> bool {
    let mut input = FuzzInput::new(data);
    let mut sequencers = SequencerPair::new(input.choose(&[6.4e6, 1e3, 2e9, 1e8 / 3.0]));
    let mut payloads = PayloadCheck::new();
    while !input.is_empty() {
        let repeats = input.byte();
        let mut datagram = input.length_prefixed_bytes().to_vec();
        // After one datagram in eight, and after the last, the sequencers stop waiting for what is missing.
        let releases = repeats % 8 == 7 || input.is_empty();
        payloads.check(&datagram);
        for _ in 0..=repeats {
            let packet = vita::parse(&datagram);
            let is_data = matches!(packet, Ok(Packet::Data { .. }));
            assert_eq!(vita::data_header(&datagram, datagram.len()).is_some(), is_data);
            match packet {
                Ok(Packet::Data { stream_id, time, payload }) => {
                    let payload_range = payload_range(&datagram);
                    assert_eq!(payload, &datagram[payload_range.clone()]);
                    let header = DataHeader {
                        stream_id,
                        time,
                        payload: payload_range.clone(),
                        pad_bits: pad_bits(&datagram) % 8,
                        trailer_offset: trailer_offset(&datagram),
                    };
                    check_header_alone(&datagram, header);
                    if payload.is_empty() || payload.len() % BYTES_PER_SAMPLE != 0 {
                        break;
                    }
                    sequencers.push(time, payload);
                    advance_timestamp(&mut datagram, payload_range);
                }
                Ok(Packet::Context { context, .. }) => assert!(context.centre_hz().is_none_or(f64::is_finite)),
                Ok(Packet::Other) | Err(_) => break,
            }
            if releases {
                sequencers.release();
            }
            sequencers.pop_and_compare();
        }
    }
    sequencers.check_counters();
    sequencers.popped_packets > 0
}

/// The bytes before the payload give the same header, and one byte fewer gives none.
fn check_header_alone(datagram: &[u8], expected: DataHeader) {
    let header_bytes = expected.payload.start;
    assert_eq!(vita::data_header(&datagram[..header_bytes], datagram.len()), Some(expected));
    assert_eq!(vita::data_header(&datagram[..header_bytes - 1], datagram.len()), None);
}

/// Adds a data packet's count of samples to its fractional timestamp, which is the last field before the payload.
fn advance_timestamp(datagram: &mut [u8], payload: Range<usize>) {
    let samples = (payload.len() / BYTES_PER_SAMPLE) as u64;
    let timestamp = datagram[..payload.start].last_chunk_mut().unwrap();
    *timestamp = u64::from_be_bytes(*timestamp).wrapping_add(samples).to_be_bytes();
}

/// Where a data packet's payload lies, worked out without the receiver's parser.
fn payload_range(datagram: &[u8]) -> Range<usize> {
    let words_if = |is_present: bool, words: usize| if is_present { words } else { 0 };
    let has_class_id = datagram[0] & 0x08 != 0;
    let stream_id_words = words_if(datagram[0] & 0x10 != 0, 1);
    let class_id_words = words_if(has_class_id, 2);
    let trailer_words = words_if(datagram[0] & 0x04 != 0, 1);
    let seconds_words = words_if(datagram[1] & 0xC0 != 0, 1);
    let fraction_words = words_if(datagram[1] & 0x30 != 0, 2);
    let start = WORD_BYTES * (1 + stream_id_words + class_id_words + seconds_words + fraction_words);
    start..packet_bytes(datagram) - WORD_BYTES * trailer_words - pad_bits(datagram) / 8
}

fn packet_bytes(datagram: &[u8]) -> usize {
    WORD_BYTES * usize::from(u16::from_be_bytes([datagram[2], datagram[3]]))
}

fn trailer_offset(datagram: &[u8]) -> Option<usize> {
    (datagram[0] & 0x04 != 0).then(|| packet_bytes(datagram) - WORD_BYTES)
}

/// A class ID starts with five bits that count the bits of padding.
fn pad_bits(datagram: &[u8]) -> usize {
    let has_class_id = datagram[0] & 0x08 != 0;
    let has_stream_id = datagram[0] & 0x10 != 0;
    let class_id_start = if has_stream_id { 2 * WORD_BYTES } else { WORD_BYTES };
    if has_class_id { usize::from(datagram[class_id_start] >> 3) } else { 0 }
}

/// Each seed is a choice of sample rate, and then datagrams.
pub(crate) fn vita_seeds() -> Vec<Vec<u8>> {
    let datagram = |repeats: u8, words: &[u32]| {
        let bytes: Vec<u8> = words.iter().flat_map(|word| word.to_be_bytes()).collect();
        [vec![repeats], with_length_prefix(&bytes)].concat()
    };
    // Two samples, timed by a second and a count of samples within it.
    let data = |repeats, second, sample| datagram(repeats, &[0x1050_0007, 1, second, 0, sample, 11, 12]);
    // One sample in DIFI's form: a class ID, a time in picoseconds, and a trailer.
    let difi_data = datagram(0, &[0x1C60_0009, 1, 0x6A_621E, 0, 5, 0, 156_250, 11, 0]);
    // An RF frequency, a sample rate and a payload format.
    let context = datagram(0, &[0x4000_0009, 1, 0x0820_8000, 0x1C9C, 0, 0x61A, 0, 0xA000_03CF, 0]);
    // DIFI's context with an IF, an RF, a rate, a timestamp adjustment, a spectral inversion and 12 bits. Then three such
    // samples, with 24 bits of padding.
    #[rustfmt::skip]
    let packed = [
        datagram(0, &[0x4800_0010, 1, 0x6A_621E, 1, 0x1831_8000, 0x42C1, 0, 0x1C9C, 0, 0x61A, 0, 2, 0, 0x0400_4000, 0xA000_02CB, 0]),
        datagram(0, &[0x1860_000A, 1, 0xC06A_621E, 0, 5, 0, 0, 0x1234_5678, 0x9ABC_DEF0, 0x1100_0000]),
    ];
    // Packets of 16 little-endian samples, which last 2.5 µs, timed in whole microseconds. One is lost.
    let rounded = |index: u32| {
        let header = [0x1060_0015, 1, 5, 0, index * 5 / 2 * 1_000_000];
        let samples = (0..16).map(|sample: u32| (sample * 0x0047_0053).swap_bytes());
        datagram(0, &Vec::from_iter(header.into_iter().chain(samples)))
    };
    vec![
        [vec![0], packed.concat()].concat(),
        [vec![0], (0..36).chain(37..44).flat_map(rounded).collect()].concat(),
        [vec![0], data(40, 5, 0), data(3, 5, 100), data(7, 900, 0), data(130, 900, 2)].concat(),
        [vec![3], context, difi_data].concat(),
    ]
}
