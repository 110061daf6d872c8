//! Copies short stretches of the feed, so that their spectra can be computed away from the port thread.

use tokio::sync::oneshot;

use super::chunk::SampleChunk;

/// A copy of consecutive samples.
#[derive(Default)]
pub struct SampleExcerpt {
    pub first_sample: i64,
    pub bytes: Vec<u8>,
}

impl SampleExcerpt {
    /// Appends samples of `chunk` until the excerpt has `wanted_samples`, and returns whether it then has them all.
    /// After a gap in the feed the excerpt starts again.
    pub fn fill_from(&mut self, chunk: &SampleChunk, wanted_samples: usize) -> bool {
        let end_sample = self.first_sample + (self.bytes.len() / chunk.stride_bytes) as i64;
        if end_sample != chunk.first_sample {
            self.first_sample = chunk.first_sample;
            self.bytes.clear();
        }
        let missing_bytes = wanted_samples * chunk.stride_bytes - self.bytes.len();
        self.bytes.extend_from_slice(&chunk.bytes[..missing_bytes.min(chunk.bytes.len())]);
        missing_bytes <= chunk.bytes.len()
    }
}

struct ExcerptRequest {
    wanted_samples: usize,
    excerpt: SampleExcerpt,
    reply: oneshot::Sender<SampleExcerpt>,
}

/// The excerpts that `WatchSpectrum` calls are waiting for.
#[derive(Default)]
pub struct ExcerptRequests {
    pending: Vec<ExcerptRequest>,
}

impl ExcerptRequests {
    pub fn add(&mut self, wanted_samples: usize, reply: oneshot::Sender<SampleExcerpt>) {
        // Without this, the requests of clients that have left would pile up while the feed is silent.
        self.pending.retain(|request| !request.reply.is_closed());
        self.pending.push(ExcerptRequest { wanted_samples, excerpt: SampleExcerpt::default(), reply });
    }

    /// Adds the samples to every excerpt, and sends those that are then complete.
    pub fn handle_samples(&mut self, chunk: &SampleChunk) {
        let fill = |request: &mut ExcerptRequest| request.excerpt.fill_from(chunk, request.wanted_samples);
        for complete in self.pending.extract_if(.., fill) {
            let _ = complete.reply.send(complete.excerpt);
        }
    }

    /// Drops every request. Each requester learns of it as its channel closes.
    pub fn cancel_all(&mut self) {
        self.pending.clear();
    }
}
