//! Gives two backends the same batches, and pairs up what they make of them.

use std::collections::VecDeque;
use std::sync::mpsc::{Sender, channel};

use headwater_engine::ReportBatch;
use headwater_phy::stream::{DecodedBlocks, StreamOutcome};
use headwater_phy::{
    Backend, BackendError, BackendInfo, Batch, BatchOutput, BurstOutcome, CodewordStatus, Complex32, Detection,
    Estimates, FeedSpec, Taps, Usage,
};

use super::case::TestCase;

/// A burst with a lower MER is a collision. The least difference sends the wrong decisions of two backends separate ways.
const RELIABLE_MER_DB: f32 = 18.0;

/// A batch, and the output of each backend.
pub struct ComparedBatch {
    pub batch: Batch,
    pub outputs: [BatchOutput; 2],
}

/// What one backend made of a burst that it detected.
#[derive(Debug)]
pub struct ReceivedBurst {
    pub estimates: Estimates,
    pub bytes: Vec<u8>,
    pub codewords: Vec<CodewordStatus>,
    pub taps: Option<Taps>,
    pub symbols: Vec<Complex32>,
}

impl ReceivedBurst {
    /// The burst of the job at `index`, if one was detected. Of two that were separated, it is the first.
    pub fn of_job(output: &BatchOutput, index: usize) -> Option<Self> {
        Self::of_outcome(output, &outcomes_by_job(output).nth(index)?[0])
    }

    fn of_outcome(output: &BatchOutput, outcome: &BurstOutcome) -> Option<Self> {
        let Detection::Burst(estimates) = outcome.detection else { return None };
        Some(Self {
            estimates,
            bytes: output.bytes[outcome.bytes.clone()].to_vec(),
            codewords: output.codewords[outcome.codewords.clone()].to_vec(),
            taps: outcome.taps.map(|at| output.taps[at]),
            symbols: output.symbols[outcome.symbols.clone()].to_vec(),
        })
    }

    /// Whether its preamble was lost, so that its timing came from its data alone.
    pub fn was_acquired_blindly(&self) -> bool {
        self.estimates.preamble_match == 0.0
    }
}

fn outcomes_by_job(output: &BatchOutput) -> impl Iterator<Item = &[BurstOutcome]> {
    output.bursts.chunk_by(|one, next| one.job == next.job)
}

/// The results of the stream jobs, by their kind.
#[derive(Default)]
pub struct ComparedStreams {
    pub filtered: Vec<[Vec<Complex32>; 2]>,
    pub decoded: Vec<[DecodedBlocks; 2]>,
}

/// One run of a test case on two backends. Every pair has them in the order in which they were given.
pub struct Comparison {
    pub batches: Vec<ComparedBatch>,
    /// The port's reports, which come from the first backend.
    pub reports: Vec<ReportBatch>,
}

impl Comparison {
    pub fn run(case: &TestCase, new_backends: impl FnOnce(FeedSpec) -> [Box<dyn Backend>; 2]) -> Self {
        let (sender, batches) = channel();
        let reports = case
            .receive(|feed| Box::new(BackendPair { backends: new_backends(feed), in_flight: VecDeque::new(), sender }));
        Self { batches: batches.try_iter().collect(), reports }
    }

    /// For each job, each backend's output with that job's outcomes.
    fn jobs(&self) -> impl Iterator<Item = [(&BatchOutput, &[BurstOutcome]); 2]> {
        self.batches.iter().flat_map(|ComparedBatch { outputs: [first, second], .. }| {
            assert_eq!(outcomes_by_job(first).count(), outcomes_by_job(second).count());
            outcomes_by_job(first).zip(outcomes_by_job(second)).map(move |(one, other)| [(first, one), (second, other)])
        })
    }

    /// The bursts that were detected, but for the [`Self::separations`]. Fails unless the backends agree on what each
    /// opportunity held.
    #[track_caller]
    pub fn bursts(&self, min_count: usize) -> Vec<[ReceivedBurst; 2]> {
        let mut bursts = Vec::new();
        for job in self.jobs().filter(|job| job.iter().all(|(_, outcomes)| outcomes.len() == 1)) {
            let [first, second] = job.map(|(_, outcomes)| outcomes[0].detection);
            let is_same_kind = std::mem::discriminant(&first) == std::mem::discriminant(&second);
            assert!(is_same_kind, "{first:?} against {second:?}");
            if let [Some(first), Some(second)] = job.map(|(all, outcomes)| ReceivedBurst::of_outcome(all, &outcomes[0]))
            {
                bursts.push([first, second]);
            }
        }
        assert_enough("bursts", bursts.len(), min_count);
        bursts
    }

    /// Each backend's bursts, for each job in which either separated a collision.
    pub fn separations(&self) -> Vec<[Vec<ReceivedBurst>; 2]> {
        let bursts_of = |(output, outcomes): (&BatchOutput, &[BurstOutcome])| {
            Vec::from_iter(outcomes.iter().filter_map(|outcome| ReceivedBurst::of_outcome(output, outcome)))
        };
        let separated = self.jobs().filter(|job| job.iter().any(|(_, outcomes)| outcomes.len() > 1));
        separated.map(|job| job.map(bursts_of)).collect()
    }

    /// The bursts that were detected, without the collisions.
    #[track_caller]
    pub fn reliable_bursts(&self, min_count: usize) -> Vec<[ReceivedBurst; 2]> {
        let mut bursts = self.bursts(min_count);
        bursts.retain(|[first, _]| first.estimates.mer_db > RELIABLE_MER_DB);
        assert_enough("reliable bursts", bursts.len(), min_count);
        bursts
    }

    /// Fails unless the backends give the same kind of result for each stream job.
    pub fn streams(&self) -> ComparedStreams {
        let mut streams = ComparedStreams::default();
        for ComparedBatch { outputs: [first, second], .. } in &self.batches {
            assert_eq!(first.streams.len(), second.streams.len());
            for outcomes in first.streams.iter().cloned().zip(second.streams.iter().cloned()) {
                match outcomes {
                    (StreamOutcome::Filtered(a), StreamOutcome::Filtered(b)) => streams.filtered.push([a, b]),
                    (StreamOutcome::Decoded(a), StreamOutcome::Decoded(b)) => streams.decoded.push([a, b]),
                    _ => panic!("the outcomes are of different kinds"),
                }
            }
        }
        streams
    }

    /// For each backend, the sum of `count` over its outputs.
    pub fn totals(&self, count: impl Fn(&BatchOutput) -> u32) -> [u32; 2] {
        [0, 1].map(|backend| self.batches.iter().map(|batch| count(&batch.outputs[backend])).sum())
    }
}

/// Guards a comparison against passing because it had nothing to compare.
#[track_caller]
pub fn assert_enough(what: &str, count: usize, min_count: usize) {
    println!("{count} {what} at {}", std::panic::Location::caller());
    assert!(count >= min_count, "only {count} {what}, where {min_count} are needed");
}

pub fn mean_square_difference(first: &[Complex32], second: &[Complex32]) -> f32 {
    assert_eq!(first.len(), second.len());
    first.iter().zip(second).map(|(a, b)| (a - b).norm_sqr()).sum::<f32>() / first.len() as f32
}

/// Runs each batch on two backends, sends both outputs to the test, and answers the port with the first.
struct BackendPair {
    backends: [Box<dyn Backend>; 2],
    in_flight: VecDeque<Batch>,
    sender: Sender<ComparedBatch>,
}

impl Backend for BackendPair {
    fn info(&self) -> BackendInfo {
        self.backends[0].info()
    }

    fn depth(&self) -> usize {
        2
    }

    fn submit(&mut self, mut batch: Batch) -> Result<(), BackendError> {
        for job in &mut batch.bursts {
            job.keep_symbols = true;
        }
        // Both outputs must hold the same jobs, so neither backend may leave one for a later batch.
        batch.defers_nothing = !batch.has_only_streams();
        for backend in &mut self.backends {
            backend.submit(batch.clone())?;
        }
        self.in_flight.push_back(batch);
        Ok(())
    }

    fn collect(&mut self) -> Result<Option<BatchOutput>, BackendError> {
        let Some(batch) = self.in_flight.pop_front() else { return Ok(None) };
        let first = self.backends[0].collect()?.unwrap();
        let second = self.backends[1].collect()?.unwrap();
        self.sender.send(ComparedBatch { batch, outputs: [first.clone(), second] }).unwrap();
        Ok(Some(first))
    }

    fn usage(&self) -> Usage {
        self.backends[0].usage()
    }
}
