//! Blocks of samples, which a port takes by ownership and must not copy.

use std::ops::Range;
use std::sync::mpsc::channel;

use headwater_phy::{BatchCutter, BlockPool, Encoding, SampleBlockMut};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::support::*;

fn addresses_of(bytes: &[u8]) -> Range<usize> {
    let pointers = bytes.as_ptr_range();
    pointers.start.addr()..pointers.end.addr()
}

#[test]
fn the_backend_gets_the_memory_that_the_port_was_given() {
    for encoding in [Encoding::I16, Encoding::F32] {
        let mut channel_scenario = scenario("qam64-atdma", 0.004);
        channel_scenario.feed.format.encoding = encoding;
        let case = TestCase::simulated(&channel_scenario, 1);
        let batch_samples = case.batch_samples();
        // The port gets parts of a batch, then whole batches, and then several at once.
        for chunk_samples in [1000, batch_samples, 3 * batch_samples] {
            let (sender, submitted) = channel();
            let mut port = case.port(|feed| {
                with_failover(feed, spy_on(CPU(feed), move |batch| sender.send(addresses_of(&batch.samples)).unwrap()))
            });
            let mut block = SampleBlockMut::from(case.capture.samples.clone());
            let given = Vec::from_iter(block.chunks(batch_samples * case.bytes_per_sample()).map(addresses_of));
            for first_sample in (0..case.sample_count()).step_by(chunk_samples) {
                let chunk = block.split_to(chunk_samples * case.bytes_per_sample());
                port.handle_block(first_sample as i64, chunk).unwrap();
            }
            assert_eq!(Vec::from_iter(submitted.try_iter()), given);
        }
    }
}

#[test]
fn failover_holds_a_block_only_while_a_job_may_reach_into_it() {
    let mut case = TestCase::from_catalogue("qam64-atdma", 0.001, 1);
    case.config.hold_s = 0.0;
    let mut port = case.port_with_messages(|feed| with_failover(feed, CPU(feed)), 1);
    let pool = BlockPool::new(case.bytes_per_sample() * case.batch_samples(), 1);
    // A new block is all zeros and a used one is not cleared, so its first byte can count the batches that it has carried.
    let mut uses = Vec::new();
    for first_sample in (0..).step_by(case.batch_samples()).take(120) {
        let mut block = pool.take();
        block[0] += 1;
        uses.push(block[0]);
        port.handle_block(first_sample, block).unwrap();
    }
    // A batch lasts 0.5 ms, and a grant of 255 minislots 3.2 ms.
    assert!(uses[..7].iter().all(|&count| count == 1), "{uses:?}");
    assert!(uses[60..].iter().all(|&count| count > 1), "{uses:?}");
}

/// One port only borrows its samples. The other gets the same ones borrowed, in blocks of their own, or in pooled blocks.
#[test]
fn reports_and_counters_do_not_depend_on_who_owns_the_samples() {
    let case = TestCase::from_catalogue("qam64-atdma", 0.012, 1);
    let sample_bytes = case.bytes_per_sample();
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut borrowing_port = case.port(CPU);
    let mut mixed_port = case.port(CPU);
    let mut cutter = BatchCutter::new(sample_bytes, case.batch_samples());
    let mut position = 0;
    while position + case.batch_samples() < case.sample_count() {
        // Now and then there is a gap, a repeat or a flush.
        match random.random_range(0..12) {
            0 => position += 50,
            1 => position = position.saturating_sub(700),
            2 => {
                borrowing_port.flush().unwrap();
                mixed_port.flush().unwrap();
            }
            _ => {}
        }
        let length_bytes = sample_bytes * random.random_range(0..1500);
        let mut samples = &case.capture.samples[sample_bytes * position..][..length_bytes];
        let first_sample = position as i64;
        match random.random_range(0..4) {
            0 => mixed_port.handle_samples(first_sample, samples).unwrap(),
            1 => mixed_port.handle_block(first_sample, samples.to_vec().into()).unwrap(),
            _ => {
                // The cutter stops at the end of a batch.
                let part = cutter.copy(first_sample, samples);
                samples = &samples[..part.samples.len()];
                mixed_port.handle_block(first_sample, part.samples).unwrap();
            }
        }
        borrowing_port.handle_samples(first_sample, samples).unwrap();
        position += samples.len() / sample_bytes;
    }
    let counters = borrowing_port.counters();
    assert!(counters.gaps > 0 && counters.repeated_samples > 0, "{counters:?}");
    assert_eq!(mixed_port.counters(), counters);
    assert!(finish(&mut mixed_port) == finish(&mut borrowing_port));
}
