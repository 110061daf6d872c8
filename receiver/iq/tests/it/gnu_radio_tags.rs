//! ZeroMQ feeds that are joined late, and whose radio overflows.

use std::io::Write;
use std::net::TcpListener;
use std::ops::Range;

use headwater_iq::zmtp;

use super::feeds::{RATE_HZ, counts, hints, numbered, open, runs};

/// The radio's clock passes a whole second at its sample 100.
const START_S: f64 = 1.0 - 100.0 / RATE_HZ as f64;

/// The tag that says that the sender's sample `offset` was the radio's `radio_sample`.
fn rx_time(offset: i64, radio_sample: i64) -> Vec<u8> {
    let time_s = START_S + radio_sample as f64 / RATE_HZ as f64;
    let whole_s = 1_800_000_000 + time_s.floor() as u64;
    // The key is a symbol, the value a tuple of a u64 and a double, and the source false.
    let value = [&[0x0C, 0, 0, 0, 2, 0x0B][..], &whole_s.to_be_bytes(), &[4], &time_s.fract().to_be_bytes()].concat();
    [&offset.to_le_bytes()[..], b"\x02\x00\x07rx_time", &value, &[1]].concat()
}

/// A message at the sender's `offset`, with these runs of the radio's samples.
fn message(offset: i64, tags: &[Vec<u8>], spans: impl IntoIterator<Item = Range<i64>>) -> Vec<u8> {
    let samples = Vec::from_iter(spans.into_iter().flat_map(|span| numbered(span, i16::to_le_bytes)));
    [&[0xF0, 0x5F, 1][..], &offset.to_le_bytes(), &(tags.len() as u64).to_le_bytes(), &tags.concat(), &samples].concat()
}

/// A message with one run of samples.
fn simple(offset: i64, tags: &[Vec<u8>], span: Range<i64>) -> Vec<u8> {
    message(offset, tags, [span])
}

/// The runs of so many samples that a feed makes of these messages, and its counters.
fn received(messages: Vec<Vec<u8>>, samples: usize) -> (Vec<(i64, i16, usize)>, [u64; 4]) {
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let (feed, _, counters) = open(&format!("zmq-pull://{}", server.local_addr().unwrap()), &hints());
    std::thread::spawn(move || {
        let mut stream = server.accept().unwrap().0;
        zmtp::greet(&mut &stream, &mut &stream, false).unwrap();
        for message in messages {
            stream.write_all(&[&[2][..], &(message.len() as u64).to_be_bytes(), &message].concat()).unwrap();
        }
    });
    (runs(&mut *feed.start().unwrap(), samples), counts(&counters))
}

#[test]
fn a_late_subscriber_counts_from_the_senders_first_sample() {
    let offset = 1 << 45;
    let messages = vec![simple(offset, &[], 0..10), simple(offset + 10, &[], 10..20)];
    assert_eq!(received(messages, 20), (vec![(offset, 0, 20)], [0; 4]));
}

#[test]
fn an_overflow_becomes_a_gap_wherever_its_tag_lies() {
    let messages = vec![
        simple(0, &[rx_time(0, 0)], 0..20),
        simple(20, &[], 20..30),
        simple(30, &[rx_time(30, 64)], 64..74),
        message(40, &[rx_time(55, 300), rx_time(45, 200)], [74..79, 200..210, 300..305]),
        simple(60, &[], 305..320),
    ];
    let expected_runs = vec![(0, 0, 30), (64, 64, 15), (200, 200, 10), (300, 300, 20)];
    assert_eq!(received(messages, 75), (expected_runs, [3, 34 + 121 + 90, 0, 0]));
}

#[test]
fn a_lost_message_is_not_counted_again_by_the_next_tag() {
    let messages = vec![simple(0, &[rx_time(0, 0)], 0..10), simple(30, &[rx_time(30, 30)], 30..40)];
    assert_eq!(received(messages, 20), (vec![(0, 0, 10), (30, 30, 10)], [1, 20, 0, 0]));
}

#[test]
fn a_tag_that_agrees_to_within_a_sample_makes_no_gap() {
    let messages = vec![simple(0, &[rx_time(0, 0), rx_time(5, 5), rx_time(10, 11), rx_time(15, 14)], 0..20)];
    assert_eq!(received(messages, 20), (vec![(0, 0, 20)], [0; 4]));
}

#[test]
fn a_loss_that_cannot_be_measured_is_a_restart_and_the_next_is_measured() {
    let joined_late = [simple(0, &[], 0..10), simple(10, &[rx_time(10, 500)], 10..20)];
    let set_back = [simple(0, &[rx_time(0, 9000)], 0..10), simple(10, &[rx_time(10, 500)], 10..20)];
    let set_forward = [simple(0, &[rx_time(0, 0)], 0..10), simple(10, &[rx_time(10, 500 + 99 * RATE_HZ)], 10..20)];
    for (start, clock_step) in [(joined_late, 0), (set_back, 0), (set_forward, 99 * RATE_HZ)] {
        let messages = [&start[..], &[simple(20, &[rx_time(20, 550 + clock_step)], 60..70)]].concat();
        assert_eq!(received(messages, 30), (vec![(0, 0, 20), (60, 60, 10)], [1, 40, 0, 1]));
    }
}

#[test]
fn a_restarted_flowgraph_is_one_restart() {
    let messages = vec![simple(0, &[rx_time(0, 0)], 0..10), simple(0, &[rx_time(0, 7000)], 10..20)];
    assert_eq!(received(messages, 20), (vec![(0, 0, 20)], [0, 0, 0, 1]));
}
