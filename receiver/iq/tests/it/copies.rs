//! Samples are read straight into the blocks of their batches, and are copied only when they must be.

use std::io::Write;
use std::net::{TcpListener, TcpStream, UdpSocket};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use headwater_iq::{FeedCounters, MemorySource, Sequencer, vita, zmtp};
use headwater_phy::{BatchCutter, BatchPart};
use rand::seq::IndexedRandom;

use super::feeds::{CONTEXT, DATA, RATE_HZ, counts, hints, is_big_endian, numbered, open, packet};
use super::*;

const BATCH_SAMPLES: usize = 100;
/// The sequencer holds a feed's first packets, until so many have come.
const FIRST_PACKETS: i64 = 33;
const TRAILER: [u8; 4] = [0xDE, 0xAD, 0xBE, 0xEF];

/// A source that is read as the service reads it.
struct Reader {
    source: Box<dyn Source>,
    cutter: BatchCutter,
    counters: Arc<FeedCounters>,
    /// What has been read. Parts that are neighbours in one block are joined.
    parts: Vec<BatchPart>,
    end_sample: i64,
}

impl Reader {
    fn new(source: Box<dyn Source>, counters: Arc<FeedCounters>) -> Self {
        let cutter = BatchCutter::new(source.info().stride(), BATCH_SAMPLES);
        Self { source, cutter, counters, parts: Vec::new(), end_sample: 0 }
    }

    /// Reads up to this position, and returns how many samples were copied on the way.
    fn read_to(&mut self, end_sample: i64) -> u64 {
        let stride = self.source.info().stride();
        let before = self.counters.copied_bytes.load(Relaxed);
        while self.end_sample < end_sample {
            let part = self.source.fill(&mut self.cutter).unwrap().unwrap();
            let continues = part.first_sample == self.end_sample && part.first_sample % BATCH_SAMPLES as i64 != 0;
            self.end_sample = part.first_sample + (part.samples.len() / stride) as i64;
            assert_eq!(part.first_sample / BATCH_SAMPLES as i64, (self.end_sample - 1) / BATCH_SAMPLES as i64);
            match self.parts.last_mut().filter(|_| continues) {
                Some(last) => last.samples.try_append(part.samples).unwrap(),
                None => self.parts.push(part),
            }
        }
        (self.counters.copied_bytes.load(Relaxed) - before) / stride as u64
    }

    /// What lies in the block just after the samples that were read.
    fn next_bytes(&mut self, count: usize) -> Vec<u8> {
        self.cutter.unfilled(self.end_sample)[..count].to_vec()
    }

    /// Checks that each sample holds the number of its position, and returns the span of each part.
    fn numbered_spans(&self) -> Vec<Range<i64>> {
        let to_bytes = if is_big_endian(&*self.source) { i16::to_be_bytes } else { i16::to_le_bytes };
        let span = |part: &BatchPart| {
            let span = part.first_sample..part.first_sample + part.samples.len() as i64 / 4;
            assert_eq!(*part.samples, numbered(span.clone(), to_bytes), "at {span:?}");
            span
        };
        self.parts.iter().map(span).collect()
    }

    fn bytes(&self) -> Vec<u8> {
        self.parts.iter().flat_map(|part| part.samples.iter().copied()).collect()
    }
}

/// How a VITA 49 packet is laid out.
#[derive(Clone, Copy)]
struct Layout {
    class: bool,
    trailer: bool,
}

const DIFI: Layout = Layout { class: true, trailer: false };
const WITH_TRAILER: Layout = Layout { class: true, trailer: true };
const SHORT_HEADER: Layout = Layout { class: false, trailer: false };

fn datagram(layout: Layout, samples: Range<i64>) -> Vec<u8> {
    const HAS_CLASS: u8 = 0x08;
    const HAS_TRAILER: u8 = 0x04;

    let mut bytes = packet(DATA, samples.start, &numbered(samples, i16::to_be_bytes));
    if !layout.class {
        bytes[0] &= !HAS_CLASS;
        bytes.drain(8..16);
    }
    if layout.trailer {
        bytes[0] |= HAS_TRAILER;
        bytes.extend(TRAILER);
    }
    let words = (bytes.len() / 4) as u16;
    bytes[2..4].copy_from_slice(&words.to_be_bytes());
    bytes
}

fn udp_feed(hints: &Hints) -> (UdpSocket, Reader) {
    let (feed, address, counters) = open("udp://127.0.0.1:0", hints);
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.connect(address).unwrap();
    (socket, Reader::new(feed.start().unwrap(), counters))
}

fn send(socket: &UdpSocket, layout: Layout, spans: impl IntoIterator<Item = Range<i64>>) {
    for span in spans {
        socket.send(&datagram(layout, span)).unwrap();
    }
}

/// Packets of `length` samples that cover `span`.
fn packets(span: Range<i64>, length: i64) -> impl Iterator<Item = Range<i64>> {
    span.step_by(length as usize).map(move |first| first..first + length)
}

/// A feed that is past its first packets, and stands at position 100.
fn started_udp_feed() -> (UdpSocket, Reader) {
    let (socket, mut reader) = udp_feed(&hints());
    send(&socket, DIFI, packets(0..100, 2));
    assert_eq!(reader.read_to(100), 2 * FIRST_PACKETS as u64);
    (socket, reader)
}

#[test]
fn packets_in_order_are_read_into_their_block() {
    let (socket, mut reader) = started_udp_feed();
    send(&socket, WITH_TRAILER, packets(100..350, 25));
    assert_eq!(reader.read_to(350), 0);
    // Only the socket itself can have put the trailer there.
    assert_eq!(reader.next_bytes(4), TRAILER);
    assert_eq!(reader.numbered_spans(), [0..100, 100..200, 200..300, 300..350]);
    assert_eq!(counts(&reader.counters), [0; 4]);
}

#[test]
fn of_a_packet_that_straddles_the_end_of_a_batch_only_the_remainder_is_copied() {
    let (socket, mut reader) = started_udp_feed();
    send(&socket, WITH_TRAILER, [100..190, 190..207, 207..300, 300..301, 301..630, 630..640]);
    assert_eq!([300, 301, 630, 640].map(|end| reader.read_to(end)), [7, 0, 230, 0]);
    assert_eq!(reader.numbered_spans(), Vec::from_iter(packets(0..600, 100).chain(packets(600..640, 40))));
}

#[test]
fn a_change_in_the_length_of_headers_costs_one_packet_a_copy() {
    let (socket, mut reader) = started_udp_feed();
    send(&socket, SHORT_HEADER, [100..150, 150..195]);
    send(&socket, WITH_TRAILER, [195..215, 215..230]);
    assert_eq!([150, 195, 215, 230].map(|end| reader.read_to(end)), [50, 0, 20, 0]);
    assert_eq!(reader.numbered_spans(), [0..100, 100..200, 200..230]);
}

#[test]
fn only_packets_that_come_early_or_overlap_are_copied() {
    let (socket, mut reader) = started_udp_feed();
    send(&socket, DIFI, [100..180, 195..215, 180..195, 180..195, 215..240, 230..260, 260..270]);
    assert_eq!([195, 215, 240, 260, 270].map(|end| reader.read_to(end)), [0, 20, 0, 20, 0]);
    assert_eq!(reader.numbered_spans(), [0..100, 100..200, 200..270]);
    assert_eq!(counts(&reader.counters), [0, 0, 1, 0]);
}

#[test]
fn after_a_loss_across_the_end_of_a_batch_the_copying_stops_again() {
    let (socket, mut reader) = started_udp_feed();
    send(&socket, DIFI, packets(100..195, 5).chain(packets(205..450, 5)));
    assert_eq!(reader.read_to(450), 5 * 33);
    assert_eq!(reader.numbered_spans(), [0..100, 100..195, 205..300, 300..400, 400..450]);
    assert_eq!(counts(&reader.counters), [1, 10, 0, 0]);
}

#[test]
fn other_datagrams_neither_spoil_a_block_nor_cause_a_copy() {
    let (socket, mut reader) = started_udp_feed();
    let mut foreign = datagram(SHORT_HEADER, 7000..7300);
    // The low byte of the stream ID.
    foreign[7] = 2;
    let others =
        [foreign, packet(CONTEXT, 0, &[0; 40]), datagram(DIFI, 0..50)[..90].to_vec(), vec![0xFF; 3], Vec::new()];
    for (other, span) in others.iter().zip(packets(100..225, 25)) {
        socket.send(other).unwrap();
        send(&socket, DIFI, [span]);
    }
    assert_eq!(reader.read_to(225), 0);
    assert_eq!(reader.numbered_spans(), [0..100, 100..200, 200..225]);
    assert_eq!(counts(&reader.counters), [0, 0, 4, 0]);
}

#[test]
fn the_longest_datagram_fits_a_batch_of_any_length() {
    for batch_samples in [BATCH_SAMPLES, 1 << 20] {
        let (socket, mut reader) = started_udp_feed();
        reader.cutter = BatchCutter::new(4, batch_samples);
        // 65,504 bytes in all.
        let span = 100..100 + 16_369;
        send(&socket, DIFI, [span.clone()]);
        let mut bytes = Vec::new();
        while bytes.len() < 4 * 16_369 {
            bytes.extend_from_slice(&reader.source.fill(&mut reader.cutter).unwrap().unwrap().samples);
        }
        assert!(bytes == numbered(span, i16::to_be_bytes));
    }
}

/// A feed that has been steady for long enough to be read many packets at a time, and stands at position 1000.
fn steady_udp_feed() -> (UdpSocket, Reader) {
    let (socket, mut reader) = udp_feed(&hints());
    for first in (0..1000).step_by(200) {
        send(&socket, DIFI, packets(first..first + 200, 8));
        reader.read_to(first + 200);
    }
    (socket, reader)
}

#[cfg(target_os = "linux")]
#[test]
fn a_steady_feed_is_read_a_batch_at_a_time_and_only_what_straddles_its_end_is_copied() {
    let (socket, mut reader) = steady_udp_feed();
    send(&socket, DIFI, packets(1000..1200, 8));
    assert_eq!((reader.read_to(1001), reader.end_sample), (0, 1100));
    assert_eq!(reader.read_to(1200), 4);
    assert_eq!(reader.numbered_spans(), Vec::from_iter(packets(0..1200, 100)));
}

#[test]
fn whatever_breaks_a_steady_feed_at_any_packet_spoils_none_of_the_others() {
    #[derive(Clone, Copy, Debug)]
    enum Fault {
        Reordered,
        Repeated,
        Context,
        ShortHeader,
        Joined,
        Split,
    }
    use Fault::*;

    let faults = [Reordered, Repeated, Context, ShortHeader, Joined, Split];
    for (fault, at) in faults.into_iter().flat_map(|fault| [0, 1, 5, 11, 12].map(|at| (fault, at))) {
        let (socket, mut reader) = steady_udp_feed();
        let mut datagrams = Vec::from_iter(packets(1000..1200, 8).map(|span| datagram(DIFI, span)));
        let first = 1000 + 8 * at as i64;
        match fault {
            Reordered => datagrams.swap(at, at + 2),
            Repeated => datagrams.insert(at, datagrams[at].clone()),
            Context => datagrams.insert(at, packet(CONTEXT, 0, &[0; 40])),
            ShortHeader => datagrams[at] = datagram(SHORT_HEADER, first..first + 8),
            Joined => drop(datagrams.splice(at..at + 2, [datagram(DIFI, first..first + 16)])),
            Split => drop(
                datagrams.splice(at..=at, [first..first + 3, first + 3..first + 8].map(|span| datagram(DIFI, span))),
            ),
        }
        for bytes in &datagrams {
            socket.send(bytes).unwrap();
        }
        reader.read_to(1200);
        assert_eq!(reader.numbered_spans(), Vec::from_iter(packets(0..1200, 100)), "{fault:?} at {at}");
    }
}

#[test]
fn any_damage_gives_what_the_sequencer_alone_makes_of_it() {
    let layouts = [DIFI, DIFI, DIFI, WITH_TRAILER, SHORT_HEADER, Layout { class: false, trailer: true }];
    for seed in 0..20 {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut datagrams = Vec::new();
        let mut position = 0;
        for index in 0..100 {
            let span = position..position + random.random_range(1..130);
            position = span.end;
            let bytes = datagram(*layouts.choose(&mut random).unwrap(), span);
            // The last ones are whole, so that nothing is left waiting.
            let draw = if (1..60).contains(&index) { random.random_range(0..12) } else { 11 };
            // Of twelve packets, one is lost, one is repeated, and two come early.
            match draw {
                0 => {}
                1 => datagrams.extend([bytes.clone(), bytes]),
                2 | 3 => datagrams.insert(datagrams.len().saturating_sub(random.random_range(1..5)), bytes),
                _ => datagrams.push(bytes),
            }
        }
        let expected_counters = Arc::<FeedCounters>::default();
        let mut sequencer = Sequencer::new(RATE_HZ as f64, 4, expected_counters.clone());
        let mut expected = Vec::new();
        let mut run = Vec::new();
        let (socket, mut reader) = udp_feed(&hints());
        for bytes in &datagrams {
            socket.send(bytes).unwrap();
            let Ok(vita::Packet::Data { time, payload, .. }) = vita::parse(bytes) else { panic!() };
            sequencer.push(time, payload);
            while let Some(first_sample) = sequencer.pop(&mut run) {
                expected.extend(first_sample..first_sample + run.len() as i64 / 4);
            }
        }
        reader.read_to(position);
        assert_eq!(Vec::from_iter(reader.numbered_spans().into_iter().flatten()), expected, "seed {seed}");
        assert_eq!(counts(&reader.counters), counts(&expected_counters), "seed {seed}");
    }
}

/// Numbered samples as floats, with I and Q swapped.
fn swapped_floats(samples: Range<i64>) -> Vec<u8> {
    samples.flat_map(|sample| [-1.0, sample as f32]).flat_map(|value: f32| (value / 32768.0).to_le_bytes()).collect()
}

#[test]
fn live_samples_are_converted_across_the_ends_of_batches() {
    let swapped = Hints { swap_iq: true, ..hints() };
    let (socket, over_udp) = udp_feed(&swapped);
    send(&socket, WITH_TRAILER, packets(0..280, 7).chain([290..520, 280..290]));
    let (feed, address, counters) = open("tcp-listen://127.0.0.1:0", &swapped);
    TcpStream::connect(&address).unwrap().write_all(&numbered(0..520, i16::to_le_bytes)).unwrap();
    for mut reader in [over_udp, Reader::new(feed.start().unwrap(), counters)] {
        reader.read_to(520);
        assert_eq!((reader.bytes(), reader.parts.len()), (swapped_floats(0..520), 6));
    }
}

#[test]
fn a_tcp_stream_is_read_into_its_blocks() {
    let (feed, address, counters) = open("tcp-listen://127.0.0.1:0", &hints());
    let mut reader = Reader::new(feed.start().unwrap(), counters);
    let bytes = numbered(0..420, i16::to_le_bytes);
    let mut stream = TcpStream::connect(&address).unwrap();
    stream.write_all(&bytes[..4 * 250 + 3]).unwrap();
    assert_eq!(reader.read_to(250), 0);
    // Only the socket itself can have put a part of a sample there.
    assert_eq!(reader.next_bytes(3), bytes[4 * 250..][..3]);
    stream.write_all(&bytes[4 * 250 + 3..]).unwrap();
    assert_eq!(reader.read_to(420), 0);
    assert_eq!(reader.numbered_spans(), [0..100, 100..200, 200..300, 300..400, 400..420]);
}

/// A ZeroMQ feed whose sender sends these messages.
fn zeromq_feed(messages: Vec<Vec<u8>>) -> Reader {
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let (feed, _, counters) = open(&format!("zmq-pull://{}", server.local_addr().unwrap()), &hints());
    std::thread::spawn(move || {
        let mut stream = server.accept().unwrap().0;
        zmtp::greet(&mut &stream, &mut &stream, false).unwrap();
        for message in messages {
            stream.write_all(&[&[2][..], &(message.len() as u64).to_be_bytes(), &message].concat()).unwrap();
        }
    });
    Reader::new(feed.start().unwrap(), counters)
}

#[test]
fn zeromq_messages_are_read_into_their_blocks_after_the_first() {
    let mut messages = [0..10, 10..90, 90..90, 90..230, 230..240].map(|span| numbered(span, i16::to_le_bytes)).to_vec();
    messages.insert(2, vec![9; 41]);
    let mut reader = zeromq_feed(messages);
    assert_eq!([10, 90, 230, 240].map(|end| reader.read_to(end)), [10, 0, 130, 0]);
    assert_eq!(reader.numbered_spans(), [0..100, 100..200, 200..240]);
    assert_eq!(counts(&reader.counters), [0, 0, 1, 0]);
}

#[test]
fn a_zeromq_message_with_a_tag_or_after_a_gap_is_copied() {
    let message = |(span, tags): (Range<i64>, usize)| {
        // A tag is an offset and three values, here true.
        let header =
            [&[0xF0, 0x5F, 1][..], &span.start.to_le_bytes(), &(tags as u64).to_le_bytes(), &vec![0; 11 * tags]];
        [header.concat(), numbered(span, i16::to_le_bytes)].concat()
    };
    let mut reader = zeromq_feed(
        [(0..10, 0), (10..40, 0), (40..60, 1), (60..95, 0), (110..150, 0), (150..160, 0)].map(message).into(),
    );
    assert_eq!([10, 40, 60, 95, 150, 160].map(|end| reader.read_to(end)), [10, 0, 20, 0, 40, 0]);
    assert_eq!(reader.numbered_spans(), [0..95, 110..160]);
}

#[test]
fn a_recording_is_read_into_its_blocks() {
    // This is past the samples that are read ahead to look for a DC offset, of which random ones have none.
    let samples = 300_050;
    let mut bytes = vec![0; 4 * samples + 3];
    Xoshiro256PlusPlus::seed_from_u64(1).fill(&mut bytes[..]);
    let recording = Recording::from_reader("noise", io::Cursor::new(bytes.clone()), &hints()).unwrap();
    let mut reader = Reader::new(Box::new(recording), Arc::default());
    reader.read_to(samples as i64);
    assert!(reader.bytes() == bytes[..4 * samples]);
    assert_eq!(reader.next_bytes(3), bytes[4 * samples..]);
    assert!(reader.source.fill(&mut reader.cutter).unwrap().is_none());
    assert_eq!(reader.source.take_warnings(), [Warning::PartialSample { bytes: 3 }]);
}

#[test]
fn samples_in_memory_fill_blocks_and_end() {
    let info = open("tcp-listen://127.0.0.1:0", &hints()).0.start().unwrap().info().clone();
    let source = MemorySource::new(info, numbered(0..250, i16::to_le_bytes).into());
    let mut reader = Reader::new(Box::new(source), Arc::default());
    reader.read_to(250);
    assert_eq!(reader.numbered_spans(), [0..100, 100..200, 200..250]);
    assert!(reader.source.fill(&mut reader.cutter).unwrap().is_none());
}
