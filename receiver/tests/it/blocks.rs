//! Samples that a port takes by ownership.

use std::cell::RefCell;
use std::ops::Range;

use headwater_cpu::{CpuOptions, Failover};
use headwater_engine::Port;
use headwater_phy::*;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::harness::{CPU, Case, finish, scenario};

thread_local! {
    /// The memory of each batch's samples.
    static SUBMITTED: RefCell<Vec<Range<*const u8>>> = RefCell::default();
}

/// The CPU backend, which also notes where its samples lie.
struct Noting(Box<dyn Backend>);

impl Backend for Noting {
    fn info(&self) -> BackendInfo {
        self.0.info()
    }

    fn depth(&self) -> usize {
        self.0.depth()
    }

    fn submit(&mut self, batch: Batch) -> Result<(), BackendError> {
        SUBMITTED.with_borrow_mut(|submitted| submitted.push(batch.samples.as_ptr_range()));
        self.0.submit(batch)
    }

    fn collect(&mut self) -> Result<Option<BatchOutput>, BackendError> {
        self.0.collect()
    }

    fn usage(&self) -> Usage {
        self.0.usage()
    }
}

fn behind_failover(feed: FeedSpec) -> Box<dyn Backend> {
    Box::new(Failover::new(Box::new(Noting(CPU(feed))), feed, CpuOptions::default()))
}

#[test]
fn the_backend_gets_the_memory_that_the_port_was_given() {
    for encoding in [Encoding::I16, Encoding::F32] {
        let mut sent = scenario("qam64-atdma", 0.004);
        sent.feed.format.encoding = encoding;
        let case = Case::simulated(&sent, 1);
        let feed = case.config.feed_spec().unwrap();
        let stride = feed.format.bytes_per_sample();
        let batch_bytes = stride * feed.max_batch_samples;
        // Parts of a batch, whole batches, and several at once.
        for length_bytes in [1000 * stride, batch_bytes, 3 * batch_bytes] {
            let mut port = case.port(behind_failover, usize::MAX);
            let mut block = SampleBlockMut::from(case.capture.samples.clone());
            let batches: Vec<_> = block.chunks(batch_bytes).map(<[u8]>::as_ptr_range).collect();
            for first_sample in (0..case.len()).step_by(length_bytes / stride) {
                port.handle_block(first_sample as i64, block.split_to(length_bytes)).unwrap();
            }
            assert_eq!(SUBMITTED.take(), batches);
        }
    }
}

#[test]
fn failover_holds_a_block_only_while_a_job_may_reach_into_it() {
    let mut case = Case::simulated(&scenario("qam64-atdma", 0.001), 1);
    case.config.hold_s = 0.0;
    let feed = case.config.feed_spec().unwrap();
    let mut port = case.port(behind_failover, 1);
    let pool = BlockPool::new(4 * feed.max_batch_samples, 1);
    // A new block is all zeros, so this counts the batches that each block has carried.
    let mut uses = Vec::new();
    for first_sample in (0..).step_by(feed.max_batch_samples).take(120) {
        let mut block = pool.take();
        block[0] += 1;
        uses.push(block[0]);
        port.handle_block(first_sample, block).unwrap();
    }
    // A batch lasts 0.5 ms, and a grant of 255 minislots 3.2 ms.
    assert!(uses[..7].iter().all(|&count| count == 1), "{uses:?}");
    assert!(uses[60..].iter().all(|&count| count > 1), "{uses:?}");
}

#[test]
fn reports_and_counters_do_not_depend_on_who_owns_the_samples() {
    let case = Case::simulated(&scenario("qam64-atdma", 0.012), 1);
    let batch_samples = case.config.feed_spec().unwrap().max_batch_samples;
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut borrowing = case.port(CPU, usize::MAX);
    let mut mixed = case.port(CPU, usize::MAX);
    let mut cutter = BatchCutter::new(4, batch_samples);
    let mut position = 0;
    while position + batch_samples < case.len() {
        // Now and then there is a gap, a repeat or a flush.
        match random.random_range(0..12) {
            0 => position += 50,
            1 => position = position.saturating_sub(700),
            2 => [&mut borrowing, &mut mixed].into_iter().try_for_each(Port::flush).unwrap(),
            _ => {}
        }
        let mut samples = &case.capture.samples[4 * position..][..4 * random.random_range(0..1500)];
        let first_sample = position as i64;
        match random.random_range(0..4) {
            0 => mixed.handle_samples(first_sample, samples).unwrap(),
            1 => mixed.handle_block(first_sample, samples.to_vec().into()).unwrap(),
            _ => {
                let part = cutter.copy(first_sample, samples);
                samples = &samples[..part.samples.len()];
                mixed.handle_block(first_sample, part.samples).unwrap();
            }
        }
        borrowing.handle_samples(first_sample, samples).unwrap();
        position += samples.len() / 4;
    }
    let counters = borrowing.counters();
    assert!(counters.gaps > 0 && counters.repeated_samples > 0, "{counters:?}");
    assert_eq!(mixed.counters(), counters);
    assert!(finish(&mut mixed) == finish(&mut borrowing));
}
