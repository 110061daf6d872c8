//! The sending half of a stream of MAPs.

use futures_util::{Stream, stream};
use tokio::sync::mpsc;

use crate::{Error, v1};

const MAX_QUEUED_REQUESTS: usize = 256;

/// Sends MAPs. Dropping the last clone ends the stream.
#[derive(Clone, Debug)]
pub struct ScheduleSender {
    queue: mpsc::Sender<v1::ScheduleRequest>,
}

impl ScheduleSender {
    /// Returns the sender, and the stream of its requests for the gRPC call to take.
    pub(crate) fn new() -> (Self, impl Stream<Item = v1::ScheduleRequest>) {
        let (sender, mut receiver) = mpsc::channel(MAX_QUEUED_REQUESTS);
        (Self { queue: sender }, stream::poll_fn(move |context| receiver.poll_recv(context)))
    }

    /// Queues a request. It waits only if the queue is full, because the receiver has stopped taking requests.
    pub async fn send(&self, request: v1::ScheduleRequest) -> Result<(), Error> {
        self.queue.send(request).await.map_err(|_| Error::ScheduleClosed)
    }
}
