//! Live feeds over UDP, TCP and ZeroMQ, with senders that lose, repeat and reorder what they send.

use std::io::Write;
use std::net::{TcpListener, TcpStream, UdpSocket};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use headwater_iq::{FeedAddress, FeedCounters, LiveFeed, zmtp};
use headwater_phy::BatchCutter;
use zeromq::{PubSocket, PushSocket, Socket, SocketSend};

use super::*;

pub const RATE_HZ: i64 = 6_400_000;
pub const EPOCH_S: i64 = 1_800_000_000;
const PICOSECONDS_PER_SAMPLE: i64 = 1_000_000_000_000 / RATE_HZ;
/// VITA 49's packet types.
pub const DATA: u32 = 1;
pub const CONTEXT: u32 = 4;
/// The master clock has 32 bits.
const SAMPLES_PER_CLOCK_WRAP: i64 = (1 << 32) * RATE_HZ / 10_240_000;

pub fn hints() -> Hints {
    Hints {
        sample_rate_hz: Some(RATE_HZ as f64),
        frequency_hz: Some(2e7),
        datatype: "cs16".parse().ok(),
        ..Hints::default()
    }
}

pub fn open(address: &str, hints: &Hints) -> (LiveFeed, String, Arc<FeedCounters>) {
    let feed = LiveFeed::open(&FeedAddress::parse(address).unwrap().unwrap(), hints).unwrap();
    let (_scheme, bound_address) = feed.name().split_once("://").unwrap();
    let bound_address = bound_address.to_owned();
    let counters = feed.counters();
    (feed, bound_address, counters)
}

/// The gaps, missing samples, discarded packets and restarts.
pub fn counts(counters: &FeedCounters) -> [u64; 4] {
    [&counters.gaps, &counters.missing_samples, &counters.discarded_packets, &counters.restarts]
        .map(|counter| counter.load(Relaxed))
}

/// Samples whose I holds their own number.
pub fn numbered(samples: Range<i64>, to_bytes: fn(i16) -> [u8; 2]) -> Vec<u8> {
    samples.flat_map(|sample| [to_bytes(sample as i16), to_bytes(-1)]).flatten().collect()
}

pub fn is_big_endian(source: &dyn Source) -> bool {
    source.info().format.encoding == Encoding::I16BigEndian
}

/// Reads so many samples, and gives each run as its position, its first sample's number and its length.
pub fn runs(source: &mut dyn Source, mut samples: usize) -> Vec<(i64, i16, usize)> {
    let mut runs = Vec::<(i64, i16, usize)>::new();
    // Batches so short that most packets straddle the end of one.
    let mut cutter = BatchCutter::new(4, 7);
    let from_bytes = if is_big_endian(source) { i16::from_be_bytes } else { i16::from_le_bytes };
    while samples > 0 {
        let block = source.fill(&mut cutter).unwrap().unwrap();
        for (position, [low, high, ..]) in (block.first_sample..).zip(block.samples.as_chunks::<4>().0) {
            let number = from_bytes([*low, *high]);
            match runs.last_mut() {
                Some((first_position, first_number, length))
                    if *first_position + *length as i64 == position
                        && first_number.wrapping_add(*length as i16) == number =>
                {
                    *length += 1
                }
                _ => runs.push((position, number, 1)),
            }
        }
        samples -= block.samples.len() / 4;
    }
    runs
}

/// A DIFI packet, with a class and the time of the sample that is `sample` after the epoch.
pub fn packet(kind: u32, sample: i64, body: &[u8]) -> Vec<u8> {
    /// The header's flags for a class ID, UTC seconds and picoseconds.
    const CLASS_AND_TIME: u32 = 0x0860_0000;
    const HEADER_WORDS: u32 = 7;
    const STREAM_ID: u32 = 1;
    const DIFI_OUI: u32 = 0x6A_621E;

    let seconds = EPOCH_S + sample.div_euclid(RATE_HZ);
    let picoseconds = sample.rem_euclid(RATE_HZ) * PICOSECONDS_PER_SAMPLE;
    let header = kind << 28 | CLASS_AND_TIME | (HEADER_WORDS + body.len() as u32 / 4);
    let words = [header, STREAM_ID, DIFI_OUI, 0, seconds as u32, (picoseconds >> 32) as u32, picoseconds as u32];
    [words.map(u32::to_be_bytes).as_flattened(), body].concat()
}

/// A frequency as VITA 49 holds it, with 20 bits of fraction.
pub fn hz(value_hz: i64) -> [u8; 8] {
    (value_hz << 20).to_be_bytes()
}

pub fn data(samples: Range<i64>) -> Vec<u8> {
    packet(DATA, samples.start, &numbered(samples, i16::to_be_bytes))
}

pub fn over_udp(hints: &Hints, packets: &[Vec<u8>]) -> (Box<dyn Source>, Arc<FeedCounters>) {
    let (feed, address, counters) = open("udp://127.0.0.1:0", hints);
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    for packet in packets {
        socket.send_to(packet, &address).unwrap();
    }
    (feed.start().unwrap(), counters)
}

#[test]
fn lost_repeated_reordered_and_resized_packets_never_shift_time() {
    let spans = [11..21, 1..11, 21..24, 21..24, 64..100, 24..44, 90..110, 1 << 40..(1 << 40) + 5, 110..120];
    let mut packets = spans.map(data).to_vec();
    packets.insert(3, data(44..64)[..50].to_vec());
    let (mut source, counters) = over_udp(&hints(), &packets);
    assert_eq!(runs(&mut *source, 99), [(0, 1, 43), (63, 64, 56)]);
    assert_eq!(counts(&counters), [1, 20, 3, 0]);
    // Sample 1 is 1.6 counts after the epoch.
    assert_eq!(source.info().timestamp, (EPOCH_S * 10_240_000 + 1) as u32);
    assert!((source.info().timestamp_fraction - 0.6).abs() < 1e-6);
}

#[test]
fn a_restarted_sender_keeps_its_place_on_the_master_clock() {
    let from = |start: i64, packets: i64| (0..packets).map(move |index| data(start + 2 * index..start + 2 * index + 2));
    // The sender restarts over a year later, and then a second before the epoch.
    let years = 100_000 * SAMPLES_PER_CLOCK_WRAP + 500;
    let back = -RATE_HZ;
    let packets: Vec<_> = from(0, 40).chain(from(years, 4)).chain(from(back, 4)).chain(from(back, 128)).collect();
    let (mut source, counters) = over_udp(&hints(), &packets);
    let expected = [(0, 0, 80), (500, years as i16, 8), (SAMPLES_PER_CLOCK_WRAP + back, back as i16, 256)];
    assert_eq!(runs(&mut *source, 344), expected);
    assert_eq!(counts(&counters), [0, 0, 4, 2]);
}

#[test]
fn a_context_packet_describes_the_feed() {
    // Complex samples of 16 bits.
    let format = 0xA000_03CF_0000_0000_u64.to_be_bytes();
    let body = [
        &0xFBB9_8000_u32.to_be_bytes()[..],
        &[0; 4],
        &hz(5),
        &hz(0),
        &hz(30_000_000),
        &[0; 16],
        &hz(RATE_HZ),
        &[0; 16],
        &format,
    ];
    let (mut source, _) = over_udp(&Hints::default(), &[data(0..8), packet(CONTEXT, 0, &body.concat()), data(8..16)]);
    assert_eq!((source.info().sample_rate_hz, source.info().frequency_hz), (6.4e6, 30e6));
    assert_eq!(runs(&mut *source, 8), [(0, 8, 8)]);
}

/// The first two packets were made by the `vita49` crate, version 2.0.
#[test]
fn another_implementations_packets_are_read_without_their_padding() {
    // Every field up to the format but the temperature, and one of CIF1. The samples are complex, in 8 bits.
    #[rustfmt::skip]
    let context = [
        0x4140_001E, 7, 5, 0x7FFB_8002, 0x0200_0000, 100, 0x04C4, 0xB400_0000, 0xFFFF_FF0B, 0xDC00_0000, 0x1B2E,
        0x0200_0000, 0x7A, 0x1200_0000, 0, 0x0030_0000, 0xFE80, 0x0100_0080, 9, 0x061A, 0x8000_0000, 0, 1, 2, 0, 0, 3,
        0xA000_01C7, 0, 4,
    ];
    let padded = [0x1C60_000A, 7, 0x8000_0000, 0, 5, 0, 156_250, 0x0102_0304, 0x0506_0000, 0x4004_0000];
    let next = [0x1060_0006, 7, 5, 0, 4 * 156_250, 0x0708_090A];
    let spectrum = [0x1160_0006, 7, 5, 0, 4 * 156_250, 0x7F7F_7F7F];
    let bytes = |words: &[u32]| Vec::from_iter(words.iter().flat_map(|word| word.to_be_bytes()));
    let (mut source, counters) = over_udp(&Hints::default(), &[&context[..], &padded, &spectrum, &next].map(bytes));
    assert_eq!((source.info().sample_rate_hz, source.info().frequency_hz), (6.4e6, 30e6));
    let mut cutter = BatchCutter::new(2, 100);
    for (position, samples) in [(0, &[1, 2, 3, 4, 5, 6][..]), (3, &[7, 8, 9, 10])] {
        let block = source.fill(&mut cutter).unwrap().unwrap();
        assert_eq!((block.first_sample, &*block.samples), (position, samples));
    }
    assert_eq!(counts(&counters), [0, 0, 1, 0]);
}

#[test]
fn of_several_streams_the_described_one_is_followed() {
    let context = |indicator: u32, value| packet(CONTEXT, 0, &[&indicator.to_be_bytes()[..], &hz(value)].concat());
    let foreign = |mut packet: Vec<u8>| {
        // The low byte of the stream ID.
        packet[7] = 2;
        packet
    };
    // The bits of the context indicator field.
    let frequency = 1 << 27;
    let rate = 1 << 21;
    let contexts = [context(frequency, 30_000_000), foreign(context(rate, 1_000_000)), context(rate, RATE_HZ)];
    let other = |samples: Range<i64>| foreign(packet(DATA, samples.start, &[9; 32]));
    let samples = [other(0..8), data(8..16), other(16..24), data(16..24)];
    let (mut source, _) = over_udp(&Hints::default(), &[&contexts[..], &samples].concat());
    assert_eq!((source.info().sample_rate_hz, source.info().frequency_hz), (6.4e6, 30e6));
    assert_eq!(runs(&mut *source, 24).pop(), Some((8, 8, 16)));
}

#[test]
fn a_tcp_sender_may_come_back_after_half_a_sample() {
    let (feed, address, counters) = open("tcp-listen://127.0.0.1:0", &hints());
    for bytes in [&numbered(0..11, i16::to_le_bytes)[..43], &numbered(10..20, i16::to_le_bytes)] {
        TcpStream::connect(&address).unwrap().write_all(bytes).unwrap();
    }
    assert_eq!(runs(&mut *feed.start().unwrap(), 20), [(0, 0, 20)]);
    assert_eq!(counts(&counters), [0, 0, 0, 1]);
}

#[tokio::test]
async fn gnu_radio_tag_headers_reveal_a_gap() {
    let mut socket = PushSocket::new();
    let endpoint = socket.bind("tcp://127.0.0.1:0").await.unwrap().to_string();
    let (feed, _, counters) = open(&endpoint.replace("tcp", "zmq-pull"), &hints());
    let reading = tokio::task::spawn_blocking(|| runs(&mut *feed.start().unwrap(), 25));
    // The key "t", a tuple of a u64 and a double, and false.
    let tag = [&[0; 8][..], &[2, 0, 1, b't'], &[0x0C, 0, 0, 0, 2], &[0x0B; 9], &[4; 9], &[1]].concat();
    for span in [100..110, 110..115, 130..140] {
        let head = [&[0xF0, 0x5F, 1][..], &i64::to_le_bytes(span.start), &1_u64.to_le_bytes(), &tag].concat();
        let message = [head, numbered(span, i16::to_le_bytes)].concat();
        while socket.send(message.clone().into()).await.is_err() {
            tokio::time::sleep(std::time::Duration::from_millis(10)).await;
        }
    }
    assert_eq!(reading.await.unwrap(), [(100, 100, 15), (130, 130, 10)]);
    assert_eq!(counts(&counters), [1, 15, 0, 0]);
}

#[tokio::test]
async fn a_publisher_is_subscribed_to_and_its_key_is_left_out() {
    let mut socket = PubSocket::new();
    let endpoint = socket.bind("tcp://127.0.0.1:0").await.unwrap().to_string();
    let (feed, ..) = open(&endpoint.replace("tcp", "zmq"), &hints());
    let reading = tokio::task::spawn_blocking(|| runs(&mut *feed.start().unwrap(), 100));
    while !reading.is_finished() {
        let mut message = zeromq::ZmqMessage::from("keys");
        message.push_back(numbered(0..100, i16::to_le_bytes).into());
        socket.send(message).await.unwrap();
        tokio::time::sleep(std::time::Duration::from_millis(10)).await;
    }
    assert_eq!(reading.await.unwrap(), [(0, 0, 100)]);
}

#[test]
fn a_zeromq_message_past_the_limit_costs_only_its_connection() {
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let (feed, _, counters) = open(&format!("zmq-pull://{}", server.local_addr().unwrap()), &hints());
    let sending = std::thread::spawn(move || {
        [(1 << 50, 0), (zmtp::MAX_MESSAGE_BYTES + 1, 0), (zmtp::MAX_MESSAGE_BYTES, 1)].map(|(length, sent)| {
            let mut stream = server.accept().unwrap().0;
            zmtp::greet(&mut &stream, &mut &stream, false).unwrap();
            stream.write_all(&[&[2][..], &length.to_be_bytes(), &vec![0; sent * length as usize]].concat()).unwrap();
            stream
        })
    });
    let part = feed.start().unwrap().fill(&mut BatchCutter::new(4, 1 << 25)).unwrap().unwrap();
    assert_eq!(part.samples.len() as u64, zmtp::MAX_MESSAGE_BYTES);
    assert_eq!(counts(&counters), [0, 0, 2, 0]);
    sending.join().unwrap();
}

#[test]
fn a_packet_may_be_overtaken_by_32_others() {
    for (others, wanted) in [(32, [0, 0, 0, 0]), (33, [1, 1, 1, 0])] {
        let counters = Arc::<FeedCounters>::default();
        let mut sequencer = headwater_iq::Sequencer::new(RATE_HZ as f64, 4, counters.clone());
        for sample in (0..40).chain(41..41 + others).chain([40, 41 + others]) {
            let packet = data(sample..sample + 1);
            let Ok(headwater_iq::vita::Packet::Data { time, payload, .. }) = headwater_iq::vita::parse(&packet) else {
                panic!()
            };
            sequencer.push(time, payload);
            while sequencer.pop(&mut Vec::new()).is_some() {}
        }
        assert_eq!(counts(&counters), wanted);
    }
}
