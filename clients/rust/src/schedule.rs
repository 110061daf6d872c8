//! The sending half of a stream of MAPs.

use futures_util::{Stream, stream};
use tokio::sync::mpsc;

use crate::{Error, v1};

const QUEUED_REQUESTS: usize = 256;

/// Sends MAPs. Dropping the last clone ends the stream.
#[derive(Clone, Debug)]
pub struct ScheduleSender(mpsc::Sender<v1::ScheduleRequest>);

impl ScheduleSender {
    pub(crate) fn new() -> (Self, impl Stream<Item = v1::ScheduleRequest>) {
        let (sender, mut receiver) = mpsc::channel(QUEUED_REQUESTS);
        (Self(sender), stream::poll_fn(move |context| receiver.poll_recv(context)))
    }

    /// Waits only if the receiver has stopped taking requests.
    pub async fn send(&self, request: v1::ScheduleRequest) -> Result<(), Error> {
        self.0.send(request).await.map_err(|_| Error::ScheduleClosed)
    }
}
