//! Samples with their positions, in a form that can be compared however they were read.

/// Samples that follow each other with no gap.
#[derive(Debug, PartialEq)]
pub struct SampleRun {
    pub first_sample: i64,
    pub bytes: Vec<u8>,
}

impl SampleRun {
    pub fn end_sample(&self, bytes_per_sample: usize) -> i64 {
        self.first_sample + (self.bytes.len() / bytes_per_sample) as i64
    }
}

/// Adds samples to the last of `runs` if they follow on from it, and otherwise starts a new run.
pub fn append_samples(runs: &mut Vec<SampleRun>, first_sample: i64, bytes: &[u8], bytes_per_sample: usize) {
    match runs.last_mut() {
        Some(run) if run.end_sample(bytes_per_sample) == first_sample => run.bytes.extend(bytes),
        _ => runs.push(SampleRun { first_sample, bytes: bytes.to_vec() }),
    }
}
