//! The packets of live feeds.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use headwater_iq::gnu_radio::Messages;
use headwater_iq::vita::{self, Packet};
use headwater_iq::{FeedCounters, Sequencer, zmtp};

use crate::input::{Input, piece};

const STRIDE: usize = 4;

/// The input is a sample rate and datagrams, each of which may be repeated with its time moved on. A payload is what
/// its header leaves. Positions never go back, and each packet is handed on or counted as discarded.
pub fn vita(data: &[u8]) -> bool {
    let (mut input, counters) = (Input(data), Arc::<FeedCounters>::default());
    let mut sequencer = Sequencer::new(input.choose(&[6.4e6, 1e3, 2e9, 1e8 / 3.0]), STRIDE, counters.clone());
    let (mut pushed, mut popped, mut end, mut skipped, mut run) = (0, 0, 0, 0, Vec::new());
    while !input.is_spent() {
        let (copies, mut datagram) = (input.byte(), input.piece().to_vec());
        for _ in 0..=copies {
            match vita::parse(&datagram) {
                Ok(Packet::Data { time, payload, .. }) => {
                    let (before, after) = margins(&datagram);
                    assert_eq!(payload, &datagram[before..after]);
                    if payload.is_empty() || payload.len() % STRIDE != 0 {
                        break;
                    }
                    sequencer.push(time, payload);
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
            }
            while let Some(position) = sequencer.pop(&mut run) {
                assert!(position >= end && !run.is_empty() && run.len() % STRIDE == 0);
                skipped += position.abs_diff(end);
                (popped, end) = (popped + 1, position + (run.len() / STRIDE) as i64);
            }
        }
    }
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
/// its last bytes, and every step in position is counted as a gap.
pub fn zeromq(data: &[u8]) -> bool {
    let (mut rest, counters) = (data, Arc::<FeedCounters>::default());
    if zmtp::greet(&mut rest, &mut io::sink(), true).is_err() {
        return false;
    }
    let mut messages = Messages::new(STRIDE, counters.clone());
    let (mut received, mut message, mut run) = (0, Vec::new(), Vec::new());
    while zmtp::read_message(&mut rest, &mut message).is_ok() {
        assert!(data[..data.len() - rest.len()].ends_with(&message));
        if let Some(position) = messages.place(&message, &mut run) {
            assert!(message.ends_with(&run) && run.len() % STRIDE == 0);
            assert_eq!(position as u64, received + counters.missing_samples.load(Relaxed));
            received += (run.len() / STRIDE) as u64;
        }
    }
    received > 0
}

pub fn zeromq_seeds() -> Vec<Vec<u8>> {
    let opening = [&b"\xFF\0\0\0\0\0\0\0\0\x7F\x03\0NULL"[..], &[0; 48], b"\x04\x06\x05READY"].concat();
    // A symbol, a pair of a vector of floats and a tuple, and false.
    let tag =
        [&[0; 8][..], &[2, 0, 1, b't', 7, 0x0A, 8, 0, 0, 0, 1, 1, 0, 1, 2, 3, 4, 0x0C, 0, 0, 0, 1, 6, 1]].concat();
    let tagged = |offset: u64| {
        piece(&[&[0xF0, 0x5F, 1][..], &offset.to_le_bytes(), &1_u64.to_le_bytes(), &tag, &[9; 2 * STRIDE]].concat())
    };
    // A key, and then a long frame.
    let keyed = [vec![1, 1, b'k', 2, 0, 0, 0, 0, 0, 0], piece(&[7; 3 * STRIDE])].concat();
    vec![[opening.clone(), tagged(100), tagged(102), tagged(150)].concat(), [opening, keyed].concat()]
}
