//! Tests that samples pass from a socket, through a port's two threads, to its backend without being copied.

use std::io::Write;
use std::net::{TcpStream, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::Duration;

use headwater_cpu::{CpuBackend, CpuOptions, Failover};
use headwater_engine::Port;
use headwater_iq::{Error, FeedAddress, FeedCounters, Hints, LiveFeed, Source, SourceInfo};
use headwater_phy::*;

use super::handle::PortHandle;
use super::start::{Feed, PortSetup, start_port};
use crate::backend::{BackendArgs, BackendChoice};
use crate::port::PortOptions;

const TIMEOUT: Duration = Duration::from_secs(60);
/// A live batch at 200 kS/s.
const BATCH_SAMPLES: usize = 100;
const SAMPLE_BYTES: usize = 4;

/// Where a source put a part of a batch.
struct PartLocation {
    first_sample: i64,
    memory_address: usize,
}

/// Wraps a live source, and tells the test where each part was put.
struct SpySource {
    inner: Box<dyn Source>,
    parts: Sender<PartLocation>,
}

impl Source for SpySource {
    fn info(&self) -> &SourceInfo {
        self.inner.info()
    }

    fn fill(&mut self, cutter: &mut BatchCutter) -> Result<Option<BatchPart>, Error> {
        let part = self.inner.fill(cutter)?;
        if let Some(part) = &part {
            _ = self
                .parts
                .send(PartLocation { first_sample: part.first_sample, memory_address: part.samples.as_ptr().addr() });
        }
        Ok(part)
    }
}

/// Wraps the CPU backend, and gives the test each batch too. The clone shares the samples' memory.
struct SpyBackend {
    inner: CpuBackend,
    batches: Sender<Batch>,
}

impl Backend for SpyBackend {
    fn info(&self) -> BackendInfo {
        self.inner.info()
    }

    fn depth(&self) -> usize {
        self.inner.depth()
    }

    fn submit(&mut self, batch: Batch) -> Result<(), BackendError> {
        _ = self.batches.send(batch.clone());
        self.inner.submit(batch)
    }

    fn collect(&mut self) -> Result<Option<BatchOutput>, BackendError> {
        self.inner.collect()
    }

    fn usage(&self) -> Usage {
        self.inner.usage()
    }
}

struct LivePort {
    handle: Arc<PortHandle>,
    address: String,
    counters: Arc<FeedCounters>,
    parts: Receiver<PartLocation>,
    batches: Receiver<Batch>,
}

impl LivePort {
    async fn start(scheme: &str) -> Self {
        let datatype = "cs16_le".parse().ok();
        let hints = Hints { sample_rate_hz: Some(200e3), frequency_hz: Some(20e6), datatype, ..Hints::default() };
        let local = FeedAddress::parse(&format!("{scheme}://127.0.0.1:0")).unwrap().unwrap();
        let feed = LiveFeed::open(&local, &hints).unwrap();
        let address = feed.name().split_once("://").unwrap().1.to_owned();
        let counters = feed.counters();
        let (part_sender, parts) = channel();
        let feed = LiveFeed::from_source(Box::new(SpySource { inner: feed.start().unwrap(), parts: part_sender }));
        let feed = Feed::Live { feed, is_lossless: false };
        let setup = PortSetup { name: "test".to_owned(), feed, plan: None, options: PortOptions::for_live_feed() };
        let handle = start_port(setup, &BackendArgs { backend: BackendChoice::Cpu, ..BackendArgs::default() }).unwrap();
        let (batch_sender, batches) = channel();
        let replace_backend = handle.call(|port_thread| {
            let config = *port_thread.port.config();
            let feed = config.feed_spec().unwrap();
            let spy =
                Box::new(SpyBackend { inner: CpuBackend::new(feed, CpuOptions::default()), batches: batch_sender });
            port_thread.port = Port::new(config, Box::new(Failover::new(spy, feed, CpuOptions::default()))).unwrap();
        });
        replace_backend.await.unwrap();
        Self { handle, address, counters, parts, batches }
    }

    /// Waits until the backend has had these samples, and checks that each lies where the source put it.
    fn expect_in_place(&self, first_sample: usize, samples: usize) {
        let mut batches = Vec::<Batch>::new();
        let mut position = first_sample;
        while position < first_sample + samples {
            let batch = self.batches.recv_timeout(TIMEOUT).unwrap();
            assert_eq!(
                (batch.first_sample, &*batch.samples),
                (position as i64, &*numbered_samples(position, batch.samples.len() / SAMPLE_BYTES))
            );
            position += batch.samples.len() / SAMPLE_BYTES;
            batches.push(batch);
        }
        let parts = Vec::from_iter(self.parts.try_iter());
        assert!(parts.len() >= batches.len());
        for part in parts {
            let batch = batches.iter().rfind(|batch| batch.first_sample <= part.first_sample).unwrap();
            let offset_bytes = SAMPLE_BYTES * (part.first_sample - batch.first_sample) as usize;
            assert_eq!(batch.samples[offset_bytes..].as_ptr().addr(), part.memory_address);
        }
    }
}

/// Samples whose four bytes hold their own position in the feed.
fn numbered_samples(first_sample: usize, samples: usize) -> Vec<u8> {
    (first_sample..first_sample + samples).flat_map(|sample| (sample as u32).to_le_bytes()).collect()
}

#[tokio::test]
async fn the_backend_gets_the_memory_that_a_tcp_socket_read_into_even_while_the_reader_waits() {
    let port = LivePort::start("tcp-listen").await;
    let mut stream = TcpStream::connect(&port.address).unwrap();
    // Each write ends within a batch, which the silence after it flushes.
    for first_sample in [0, 230] {
        stream.write_all(&numbered_samples(first_sample, 230)).unwrap();
        port.expect_in_place(first_sample, 230);
    }
    assert_eq!(port.counters.copied_bytes.load(Relaxed), 0);
    port.handle.stop();
}

#[tokio::test]
async fn the_backend_gets_the_memory_that_a_udp_socket_read_into() {
    let port = LivePort::start("udp").await;
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let send = |first_sample: usize, samples: usize| {
        // A VITA 49 data packet. Its first word has its length in words, and says that the next two count samples.
        const HAS_SAMPLE_COUNT_TIMESTAMP: u32 = 0x0010_0000;
        const HEADER_WORDS: u32 = 3;
        let first_word = HAS_SAMPLE_COUNT_TIMESTAMP | (HEADER_WORDS + samples as u32);
        let header = [first_word, 0, first_sample as u32].map(u32::to_be_bytes);
        socket
            .send_to(&[header.as_flattened(), &numbered_samples(first_sample, samples)].concat(), &port.address)
            .unwrap();
    };
    // The first packet is copied aside for reordering, as earlier ones might still come.
    send(0, BATCH_SAMPLES);
    port.expect_in_place(0, BATCH_SAMPLES);
    let copied_bytes = port.counters.copied_bytes.load(Relaxed);
    for first_sample in (100..400).step_by(25) {
        send(first_sample, 25);
    }
    port.expect_in_place(100, 300);
    assert_eq!(port.counters.copied_bytes.load(Relaxed), copied_bytes);
    port.handle.stop();
}

#[tokio::test]
async fn a_port_that_stops_runs_the_part_of_a_batch_that_it_has() {
    let port = LivePort::start("tcp-listen").await;
    let mut stream = TcpStream::connect(&port.address).unwrap();
    stream.write_all(&numbered_samples(0, 30)).unwrap();
    port.parts.recv_timeout(TIMEOUT).unwrap();
    // The feed reader reads again only when it has handed on the part before.
    stream.write_all(&numbered_samples(30, 1)).unwrap();
    port.parts.recv_timeout(TIMEOUT).unwrap();
    port.handle.stop();
    assert!(port.batches.recv_timeout(TIMEOUT).unwrap().samples.starts_with(&numbered_samples(0, 30)));
}
