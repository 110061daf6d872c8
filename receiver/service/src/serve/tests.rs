//! A port's two threads, from a socket to a backend that keeps what it is given.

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

use super::handle::{Feed, PortHandle, PortSetup};
use crate::backend::{BackendArgs, Choice};
use crate::port::PortArgs;

const PATIENCE: Duration = Duration::from_secs(60);
/// A live batch at 200 kS/s.
const BATCH_SAMPLES: usize = 100;

/// A live source that tells where it put each part: its position, and its address.
struct Telling(Box<dyn Source>, Sender<(i64, usize)>);

impl Source for Telling {
    fn info(&self) -> &SourceInfo {
        self.0.info()
    }

    fn fill(&mut self, cutter: &mut BatchCutter) -> Result<Option<BatchPart>, Error> {
        let part = self.0.fill(cutter)?;
        if let Some(part) = &part {
            _ = self.1.send((part.first_sample, part.samples.as_ptr().addr()));
        }
        Ok(part)
    }
}

/// The CPU backend, which also hands over each batch.
struct Keeping(CpuBackend, Sender<Batch>);

impl Backend for Keeping {
    fn info(&self) -> BackendInfo {
        self.0.info()
    }

    fn depth(&self) -> usize {
        self.0.depth()
    }

    fn submit(&mut self, batch: Batch) -> Result<(), BackendError> {
        _ = self.1.send(batch.clone());
        self.0.submit(batch)
    }

    fn collect(&mut self) -> Result<Option<BatchOutput>, BackendError> {
        self.0.collect()
    }

    fn usage(&self) -> Usage {
        self.0.usage()
    }
}

struct LivePort {
    handle: Arc<PortHandle>,
    address: String,
    counters: Arc<FeedCounters>,
    parts: Receiver<(i64, usize)>,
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
        let feed = LiveFeed::from_source(Box::new(Telling(feed.start().unwrap(), part_sender)));
        let feed = Feed::Live { feed, lossless: false };
        let setup = PortSetup { name: "test".to_owned(), feed, plan: None, port: PortArgs::default(), hold_s: None };
        let handle = PortHandle::start(setup, &BackendArgs { backend: Choice::Cpu, ..BackendArgs::default() }).unwrap();
        let (batch_sender, batches) = channel();
        let replace_backend = handle.call(|worker| {
            let config = *worker.port.config();
            let feed = config.feed_spec().unwrap();
            let keeping = Box::new(Keeping(CpuBackend::new(feed, CpuOptions::default()), batch_sender));
            worker.port = Port::new(config, Box::new(Failover::new(keeping, feed, CpuOptions::default()))).unwrap();
        });
        replace_backend.await.unwrap();
        Self { handle, address, counters, parts, batches }
    }

    /// Waits until the backend has had these samples, and checks that each lies where the source put it.
    fn expect(&self, first_sample: usize, samples: usize) {
        let mut batches = Vec::<Batch>::new();
        let mut position = first_sample;
        while position < first_sample + samples {
            let batch = self.batches.recv_timeout(PATIENCE).unwrap();
            assert_eq!(
                (batch.first_sample, &*batch.samples),
                (position as i64, &*numbered(position, batch.samples.len() / 4))
            );
            position += batch.samples.len() / 4;
            batches.push(batch);
        }
        let parts = Vec::from_iter(self.parts.try_iter());
        assert!(parts.len() >= batches.len());
        for (first_sample, address) in parts {
            let batch = batches.iter().rfind(|batch| batch.first_sample <= first_sample).unwrap();
            assert_eq!(batch.samples[4 * (first_sample - batch.first_sample) as usize..].as_ptr().addr(), address);
        }
    }
}

fn numbered(first_sample: usize, samples: usize) -> Vec<u8> {
    (first_sample..first_sample + samples).flat_map(|sample| (sample as u32).to_le_bytes()).collect()
}

#[tokio::test]
async fn the_backend_gets_the_memory_that_a_tcp_socket_read_into_even_while_the_reader_waits() {
    let port = LivePort::start("tcp-listen").await;
    let mut stream = TcpStream::connect(&port.address).unwrap();
    // Each write ends within a batch, which the silence after it flushes.
    for first_sample in [0, 230] {
        stream.write_all(&numbered(first_sample, 230)).unwrap();
        port.expect(first_sample, 230);
    }
    assert_eq!(port.counters.copied_bytes.load(Relaxed), 0);
    port.handle.stop();
}

#[tokio::test]
async fn the_backend_gets_the_memory_that_a_udp_socket_read_into() {
    let port = LivePort::start("udp").await;
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let send = |first_sample: usize, samples: usize| {
        // The time is a count of samples.
        let header = [0x0010_0003 + samples as u32, 0, first_sample as u32].map(u32::to_be_bytes);
        socket.send_to(&[header.as_flattened(), &numbered(first_sample, samples)].concat(), &port.address).unwrap();
    };
    // The sequencer holds the first packet, as others might come before it.
    send(0, BATCH_SAMPLES);
    port.expect(0, BATCH_SAMPLES);
    let copied_bytes = port.counters.copied_bytes.load(Relaxed);
    (100..400).step_by(25).for_each(|first_sample| send(first_sample, 25));
    port.expect(100, 300);
    assert_eq!(port.counters.copied_bytes.load(Relaxed), copied_bytes);
    port.handle.stop();
}

#[tokio::test]
async fn a_port_that_stops_runs_the_part_of_a_batch_that_it_has() {
    let port = LivePort::start("tcp-listen").await;
    let mut stream = TcpStream::connect(&port.address).unwrap();
    stream.write_all(&numbered(0, 30)).unwrap();
    port.parts.recv_timeout(PATIENCE).unwrap();
    // The intake reads again only when it has handed on the part before.
    stream.write_all(&numbered(30, 1)).unwrap();
    port.parts.recv_timeout(PATIENCE).unwrap();
    port.handle.stop();
    assert!(port.batches.recv_timeout(PATIENCE).unwrap().samples.starts_with(&numbered(0, 30)));
}
