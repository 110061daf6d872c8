//! The packets of live feeds.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use headwater_iq::gnu_radio::{Messages, Placement};
use headwater_iq::vita::{self, DataHeader, Packet};
use headwater_iq::{FeedCounters, Sequencer, zmtp};

use crate::input::{Input, piece};

const STRIDE: usize = 4;

/// The input is a sample rate and datagrams, each of which may be repeated with its time moved on. A payload is what
/// its header leaves. Positions never go back, and each packet is handed on or counted as discarded. Neither parsing a
/// header alone nor passing a packet that is in order changes anything.
pub fn vita(data: &[u8]) -> bool {
    let (mut input, counters) = (Input(data), Arc::<FeedCounters>::default());
    let sample_rate_hz = input.choose(&[6.4e6, 1e3, 2e9, 1e8 / 3.0]);
    let mut sequencer = Sequencer::new(sample_rate_hz, STRIDE, counters.clone());
    let passing_counters = Arc::<FeedCounters>::default();
    let mut passing = Sequencer::new(sample_rate_hz, STRIDE, passing_counters.clone());
    let (mut pushed, mut popped, mut end, mut skipped, mut run) = (0, 0, 0, 0, Vec::new());
    while !input.is_spent() {
        let (copies, mut datagram) = (input.byte(), input.piece().to_vec());
        for _ in 0..=copies {
            let mut passed = None;
            let packet = vita::parse(&datagram);
            assert_eq!(
                vita::data_header(&datagram, datagram.len()).is_some(),
                matches!(packet, Ok(Packet::Data { .. }))
            );
            match packet {
                Ok(Packet::Data { stream_id, time, payload }) => {
                    let (before, after) = margins(&datagram);
                    assert_eq!(payload, &datagram[before..after]);
                    let header = DataHeader { stream_id, time, payload: before..after };
                    assert_eq!(vita::data_header(&datagram[..before], datagram.len()), Some(header));
                    assert_eq!(vita::data_header(&datagram[..before - 1], datagram.len()), None);
                    if payload.is_empty() || payload.len() % STRIDE != 0 {
                        break;
                    }
                    sequencer.push(time, payload);
                    passed = passing.pass_if_next(time, payload.len());
                    if passed.is_none() {
                        passing.push(time, payload);
                    }
                    pushed += 1;
                    let fraction = datagram[..before].last_chunk_mut().unwrap();
                    let samples = ((after - before) / STRIDE) as u64;
                    *fraction = u64::from_be_bytes(*fraction).wrapping_add(samples).to_be_bytes();
                }
                Ok(Packet::Context { told, .. }) => assert!(told.frequency_hz.is_none_or(f64::is_finite)),
                Ok(Packet::Other) | Err(_) => break,
            }
            if copies % 8 == 7 || input.is_spent() {
                sequencer.release();
                passing.release();
            }
            while let Some(position) = sequencer.pop(&mut run) {
                assert!(position >= end && !run.is_empty() && run.len() % STRIDE == 0);
                assert_eq!(passed.take().or_else(|| passing.pop(&mut Vec::new())), Some(position));
                skipped += position.abs_diff(end);
                (popped, end) = (popped + 1, position + (run.len() / STRIDE) as i64);
            }
            assert_eq!(passed.or_else(|| passing.pop(&mut Vec::new())), None);
        }
    }
    assert_eq!(format!("{passing_counters:?}"), format!("{counters:?}"));
    // Up to 32 packets wait for their turn, and up to 127 to prove a jump.
    assert!((0..160).contains(&(pushed - popped - counters.discarded_packets.load(Relaxed))));
    assert!(skipped == counters.missing_samples.load(Relaxed) || counters.restarts.load(Relaxed) > 0);
    assert!(sequencer.timestamp().is_none_or(|(_, fraction)| (0.0..=1.0).contains(&fraction)));
    popped > 0
}

/// Where a data packet's payload starts and ends.
fn margins(datagram: &[u8]) -> (usize, usize) {
    let has = |byte: usize, mask: u8| usize::from(datagram[byte] & mask != 0);
    let size = usize::from(u16::from_be_bytes([datagram[2], datagram[3]]));
    let class_at = 4 * (1 + has(0, 0x10));
    let padding = has(0, 0x08) * usize::from(datagram[class_at] >> 6);
    (class_at + 4 * (2 * has(0, 0x08) + has(1, 0xC0) + 2 * has(1, 0x30)), 4 * (size - has(0, 0x04)) - padding)
}

pub fn vita_seeds() -> Vec<Vec<u8>> {
    let sent = |copies: u8, words: &[u32]| {
        [vec![copies], piece(&Vec::from_iter(words.iter().flat_map(|word| word.to_be_bytes())))].concat()
    };
    let counted = |copies, second, sample| sent(copies, &[0x1050_0007, 1, second, 0, sample, 11, 12]);
    let difi = sent(0, &[0x1C60_0009, 1, 0x6A_621E, 0, 5, 0, 156_250, 11, 0]);
    let context = sent(0, &[0x4000_0009, 1, 0x0820_8000, 0x1C9C, 0, 0x61A, 0, 0xA000_03CF, 0]);
    vec![
        [vec![0], counted(40, 5, 0), counted(3, 5, 100), counted(7, 900, 0), counted(130, 900, 2)].concat(),
        [vec![3], context, difi].concat(),
    ]
}

/// The input is what a sender says on one connection. A message lies at the end of what has been read, its samples are
/// its last bytes, and every step in position is counted as a gap. The size of the room changes nothing.
pub fn zeromq(data: &[u8]) -> bool {
    let runs = zeromq_runs(data, 0);
    for room_samples in [1, 100] {
        assert_eq!(zeromq_runs(data, room_samples), runs);
    }
    runs.iter().any(|(_, run)| !run.is_empty())
}

/// The position and the samples of each message that is well formed.
fn zeromq_runs(data: &[u8], room_samples: usize) -> Vec<(i64, Vec<u8>)> {
    let (mut rest, counters) = (data, Arc::<FeedCounters>::default());
    if zmtp::greet(&mut rest, &mut io::sink(), true).is_err() {
        return Vec::new();
    }
    let mut messages = Messages::new(STRIDE, counters.clone());
    let mut room = vec![0; room_samples * STRIDE];
    let mut runs = Vec::new();
    let mut end = 0;
    let mut received = 0;
    while let Ok(length) = zmtp::skip_to_last_part(&mut rest) {
        let unread = rest;
        let Ok(placement) = messages.read(&mut rest, length, &mut room) else { break };
        assert_eq!(rest.len(), unread.len() - length);
        if let Some(Placement { first_sample, placed_bytes }) = placement {
            let run = [&room[..placed_bytes], messages.buffered()].concat();
            assert!(unread[..length].ends_with(&run) && run.len() % STRIDE == 0);
            assert_eq!(first_sample as u64, received + counters.missing_samples.load(Relaxed));
            assert!(placed_bytes == 0 || first_sample == end);
            received += (run.len() / STRIDE) as u64;
            end = first_sample + (run.len() / STRIDE) as i64;
            runs.push((first_sample, run));
        }
    }
    runs
}

pub fn zeromq_seeds() -> Vec<Vec<u8>> {
    let opening = [&b"\xFF\0\0\0\0\0\0\0\0\x7F\x03\0NULL"[..], &[0; 48], b"\x04\x06\x05READY"].concat();
    // A symbol, a pair of a vector of floats and a tuple, and false.
    let tag =
        [&[0; 8][..], &[2, 0, 1, b't', 7, 0x0A, 8, 0, 0, 0, 1, 1, 0, 1, 2, 3, 4, 0x0C, 0, 0, 0, 1, 6, 1]].concat();
    let tagged = |offset: u64| {
        piece(&[&[0xF0, 0x5F, 1][..], &offset.to_le_bytes(), &1_u64.to_le_bytes(), &tag, &[9; 2 * STRIDE]].concat())
    };
    let tagless =
        |offset: u64| piece(&[&[0xF0, 0x5F, 1][..], &offset.to_le_bytes(), &[0; 8], &[5; 2 * STRIDE]].concat());
    // A key, and then a long frame.
    let keyed = [vec![1, 1, b'k', 2, 0, 0, 0, 0, 0, 0], piece(&[7; 3 * STRIDE])].concat();
    vec![
        [opening.clone(), tagged(100), tagged(102), tagged(150)].concat(),
        [opening.clone(), tagless(100), tagless(102), tagged(104), tagless(150)].concat(),
        [opening, keyed.clone(), keyed].concat(),
    ]
}
