//! `Subscribe`. Reports are taken from the history only when the connection has room for them.

use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::{StreamExt, stream};
use headwater_proto::server::EncodedResponse;
use headwater_proto::v1;
use prost::Message;
use prost::bytes::Bytes;
use tokio::sync::watch;
use tonic::Status;

use super::{Ports, Responses};
use crate::serve::handle::{PortHandle, Progress};
use crate::serve::history::Unread;
use crate::serve::wire::Filter;

/// While no report passes the filters, the cursor is still sent this often, so that it can be resumed from.
const CURSOR_EVERY: Duration = Duration::from_millis(100);

struct Reader {
    port: Arc<PortHandle>,
    id: u64,
    progress: watch::Receiver<Progress>,
    last_sent: Instant,
}

pub(super) fn responses(ports: &Ports, request: &v1::SubscribeRequest) -> Result<Responses<EncodedResponse>, Status> {
    let filter = Filter::new(request).map_err(Status::invalid_argument)?;
    let selected = ports.select(&request.port)?;
    let (mut openings, mut streams) = (Vec::new(), Vec::new());
    for port in selected {
        let cursor = request.resume.iter().find(|cursor| cursor.port.is_empty() || cursor.port == port.name);
        let restarted = cursor.is_some_and(|cursor| ![0, port.run_id].contains(&cursor.run_id));
        let resume = cursor.map(|cursor| if restarted { 0 } else { cursor.next_sequence });
        let (id, next_sequence) = port.history.join(filter.clone(), resume)?;
        let reader = Reader { port: port.clone(), id, progress: port.progress.subscribe(), last_sent: Instant::now() };
        reader.wake_port();
        openings.push(Ok(reader.response(Vec::new(), 0, next_sequence, restarted)));
        streams.push(stream::unfold(Some(reader), async |reader| {
            let mut reader = reader?;
            let item = reader.next().await.transpose()?;
            let rest = item.is_ok().then_some(reader);
            Some((item, rest))
        }));
    }
    Ok(stream::iter(openings)
        .chain(errors_last(stream::select_all(streams.into_iter().map(StreamExt::boxed)).boxed()))
        .boxed())
}

/// Holds back the first error until the other ports' streams have ended too, as an error ends the call.
fn errors_last(responses: Responses<EncodedResponse>) -> Responses<EncodedResponse> {
    let next = async |(mut responses, mut error): (stream::Fuse<Responses<_>>, Option<Status>)| loop {
        match responses.next().await {
            Some(Ok(response)) => return Some((Ok(response), (responses, error))),
            Some(Err(status)) => error = error.or(Some(status)),
            None => return Some((Err(error?), (responses, None))),
        }
    };
    stream::unfold((responses.fuse(), None), next).boxed()
}

impl Reader {
    async fn next(&mut self) -> Result<Option<EncodedResponse>, Status> {
        loop {
            self.progress.mark_unchanged();
            match self.port.history.read(self.id) {
                Unread::Reports { pieces, missed, next_sequence } => {
                    self.wake_port();
                    if !pieces.is_empty() || missed > 0 || self.last_sent.elapsed() >= CURSOR_EVERY {
                        self.last_sent = Instant::now();
                        return Ok(Some(self.response(pieces, missed, next_sequence, false)));
                    }
                }
                Unread::Nothing => self.progress.changed().await.map_err(|_| Status::internal("the port is gone"))?,
                Unread::End(outcome) => return outcome.map(|()| None),
            }
        }
    }

    /// Encoded messages that follow one another merge, so the other fields simply come after the reports.
    fn response(
        &self,
        mut pieces: Vec<Bytes>,
        missed_reports: u64,
        next_sequence: u64,
        restarted: bool,
    ) -> EncodedResponse {
        let port = self.port.name.clone();
        let cursor = Some(v1::Cursor { port: port.clone(), run_id: self.port.run_id, next_sequence });
        let rest = v1::SubscribeResponse { port, reports: Vec::new(), missed_reports, restarted, cursor };
        pieces.push(rest.encode_to_vec().into());
        EncodedResponse(pieces)
    }

    /// A recording may have been waiting for this subscriber.
    fn wake_port(&self) {
        if self.port.lossless {
            self.port.inbox.wake();
        }
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        self.port.history.leave(self.id);
        self.wake_port();
    }
}
