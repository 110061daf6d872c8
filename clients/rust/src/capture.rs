//! A triggered capture of the feed.

use tonic::{Status, Streaming};

use crate::{Error, v1};

/// A capture that is armed. Dropping it disarms it.
#[derive(Debug)]
pub struct PendingCapture {
    responses: Streaming<v1::CaptureResponse>,
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Capture {
    pub signal: v1::CapturedSignal,
    /// They are of the type `signal.datatype`. There are none if the request had `spectrum_only`.
    pub samples: Vec<u8>,
}

impl PendingCapture {
    pub(crate) fn new(responses: Streaming<v1::CaptureResponse>) -> Self {
        Self { responses }
    }

    /// Waits for the trigger, for as long as that takes, and receives the capture.
    pub async fn wait(mut self) -> Result<Capture, Error> {
        let mut signal = None;
        let mut samples = Vec::new();
        while let Some(response) = self.responses.message().await? {
            signal = signal.or(response.signal);
            samples.extend(response.samples);
        }
        let signal = signal.ok_or_else(|| Status::internal("the stream ended with no capture"))?;
        Ok(Capture { signal, samples })
    }
}
