//! Stream jobs on the device: one dispatch for all lines, with buffers apart from those of the batches.

use std::any::Any;
use std::sync::Arc;

use bytemuck::{bytes_of, cast_slice, pod_read_unaligned};
use headwater_phy::plan::tuning::STREAM_BLOCK;
use headwater_phy::stream::{LineSamples, StreamJob, StreamState};
use headwater_phy::{BackendError, FeedSpec};
use headwater_shaders::Stage;

use crate::Gpu;
use crate::channelizer::FeedUpload;
use crate::layout::{Step, encoding_word};
use crate::script::Script;
use crate::transfer::{Inputs, Transfers};

const STATE_WORDS: usize = size_of::<StreamState>() / 4;
/// Beyond this many filters and codes, those on the device are forgotten.
const MAX_LASTING: usize = 256;

type Shared = Arc<dyn Any + Send + Sync>;

pub struct Streams {
    pub transfers: Transfers,
    /// The filters and codes that `tables` starts with, their places, and the words that they take.
    lasting: Vec<(Shared, u32)>,
    lasting_words: usize,
    /// The words of `tables` that are uploaded with the next jobs, and the place of the first.
    upload: Vec<u32>,
    upload_at: usize,
}

impl Streams {
    pub fn new(gpu: Arc<Gpu>) -> Self {
        Self { transfers: Transfers::new(gpu), lasting: Vec::new(), lasting_words: 0, upload: Vec::new(), upload_at: 0 }
    }

    pub fn run(
        &mut self,
        feed: &FeedSpec,
        samples: LineSamples<'_>,
        jobs: &mut [&mut StreamJob],
    ) -> Result<(), BackendError> {
        let starts = jobs.iter_mut().map(|job| job.prepare(feed, &samples)).collect::<Result<Vec<_>, _>>()?;
        let reaches = jobs.iter().map(|job| job.reach(job.blocks));
        let Some(reach) = reaches.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end)) else { return Ok(()) };
        let place =
            |sample: i64| (sample - samples.first_sample) as usize * samples.lines * feed.format.bytes_per_sample();
        let mut bytes = samples.bytes[place(reach.start)..place(reach.end)].to_vec();
        bytes.resize(bytes.len().next_multiple_of(4), 0);

        let mut script = Script::default();
        let list_at = self.describe(jobs, &starts, (reach.start, samples.lines), &mut script);
        script.dispatch(
            Stage::Stream,
            1,
            Step { list_at, encoding: encoding_word(feed.format.encoding), ..Step::of(jobs.len()) },
        );
        let (feed_bytes, feed) = (bytes.len(), &FeedUpload { at: 0, bytes });
        let inputs = Inputs { feed, feed_bytes, rings_length: 0, tables: (self.upload_at, &self.upload) };
        let ticket = self.transfers.submit(&script, &inputs)?;
        self.transfers.collect(ticket, |mut words| jobs.iter_mut().for_each(|job| read_results(job, &mut words)))
    }

    fn push(&mut self, words: &[u32]) -> u32 {
        self.upload.extend_from_slice(words);
        (self.upload_at + self.upload.len() - words.len()) as u32
    }

    fn keep(&mut self, shared: Shared, words: &[u32]) -> u32 {
        if let Some(&(_, at)) = self.lasting.iter().find(|known| Arc::ptr_eq(&known.0, &shared)) {
            return at;
        }
        let at = self.push(words);
        self.lasting.push((shared, at));
        self.lasting_words = at as usize + words.len();
        at
    }

    /// Writes each job as `StreamJob` in `stream.wgsl` has it, and returns the place of the first.
    fn describe(
        &mut self,
        jobs: &[&mut StreamJob],
        starts: &[f32],
        (first_sample, lines): (i64, usize),
        script: &mut Script,
    ) -> u32 {
        if self.lasting.len() > MAX_LASTING {
            (self.lasting, self.lasting_words) = (Vec::new(), 0);
        }
        // Place 0 stands for no code.
        (self.upload_at, self.upload) = (self.lasting_words.max(1), Vec::new());
        let lasting = Vec::from_iter(jobs.iter().map(|job| {
            let code_at = job.code.as_ref().map_or(0, |code| self.keep(code.clone(), cast_slice(bytes_of(&**code))));
            (self.keep(job.passband.clone(), cast_slice(&job.passband.weights)), code_at)
        }));
        let mut list = Vec::new();
        for ((job, start), (weights_at, code_at)) in jobs.iter().zip(starts).zip(lasting) {
            let state_at = if job.code.is_some() { self.push(cast_slice(bytes_of(&job.state))) } else { 0 };
            let decoded = if job.code.is_some() { STATE_WORDS + 2 * job.blocks + job.labels.len() / 4 } else { 0 };
            let results_at = script.take_output(decoded + 2 * job.heard.len());
            let samples_at = (job.reach(job.blocks).start - first_sample) as usize * lines + job.line;
            let passband = &job.passband;
            list.extend([samples_at as u32, lines as u32, job.blocks as u32, weights_at, code_at, state_at]);
            list.extend([passband.taps as u32, passband.phases as u32, results_at]);
            list.extend(
                [*start, passband.samples_per_symbol as f32, passband.radians_per_symbol as f32].map(f32::to_bits),
            );
        }
        self.push(&list)
    }
}

fn read_results(job: &mut StreamJob, words: &mut &[u32]) {
    let mut take = |count: usize| -> &[u8] { cast_slice(words.split_off(..count).unwrap_or_default()) };
    let Some(code) = &job.code else {
        let heard = take(2 * job.heard.len());
        return job.heard.copy_from_slice(cast_slice(heard));
    };
    job.state = pod_read_unaligned(take(STATE_WORDS));
    for (measure, labels) in
        job.measures.iter_mut().zip(job.labels.chunks_exact_mut(STREAM_BLOCK / code.repeats as usize))
    {
        *measure = pod_read_unaligned(take(2));
        labels.copy_from_slice(take(labels.len() / 4));
    }
}
