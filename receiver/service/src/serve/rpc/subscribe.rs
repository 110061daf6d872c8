//! `Subscribe` and `WatchFailedBursts`: stream the reports of one port, or of all.
//!
//! Reports are read from a port's history only when the connection can take them, so nothing queues for a slow client.

use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::{Stream, StreamExt, stream};
use headwater_proto::server::EncodedResponse;
use headwater_proto::v1;
use prost::Message;
use tokio::sync::watch;
use tonic::Status;

use super::port_list::PortList;
use crate::serve::port::{HistoryRead, PortHandle, PortProgress, ReportFilter, ReportSpan, SubscriberId};
use crate::serve::run_id::run_id;
use crate::wire::ReportDetail;

/// While no report passes the filter, the cursor is still sent this often, so that the client can resume from it.
const CURSOR_INTERVAL: Duration = Duration::from_millis(100);

/// The stream opens with each port's cursor. The ports' reports follow, interleaved as they come.
pub fn responses(
    ports: &PortList,
    port_name: &str,
    filter: &ReportFilter,
    cursors: &[v1::Cursor],
) -> Result<impl Stream<Item = Result<EncodedResponse, Status>> + use<>, Status> {
    let mut opening_responses = Vec::new();
    let mut port_streams = Vec::new();
    for port in ports.select(port_name)? {
        let cursor = cursors.iter().find(|cursor| cursor.port.is_empty() || cursor.port == port.name);
        let (subscription, opening) = PortSubscription::open(port, filter.clone(), cursor)?;
        opening_responses.push(Ok(opening));
        port_streams.push(subscription.into_stream().boxed());
    }
    Ok(stream::iter(opening_responses).chain(defer_first_error(stream::select_all(port_streams))))
}

/// An error ends the whole call. So the first is held back until every port's stream has ended, and others are dropped.
fn defer_first_error<T>(
    responses: impl Stream<Item = Result<T, Status>> + Unpin,
) -> impl Stream<Item = Result<T, Status>> {
    stream::unfold((responses.fuse(), None), async |(mut responses, mut first_error)| {
        while let Some(item) = responses.next().await {
            match item {
                Ok(response) => return Some((Ok(response), (responses, first_error))),
                Err(status) => first_error = first_error.or(Some(status)),
            }
        }
        first_error.map(|status| (Err(status), (responses, None)))
    })
}

/// One client's subscription to one port. Dropping it unsubscribes.
struct PortSubscription {
    port: Arc<PortHandle>,
    id: SubscriberId,
    progress: watch::Receiver<PortProgress>,
    last_sent_at: Instant,
    /// The responses of `WatchFailedBursts` have no cursor.
    sends_cursors: bool,
}

impl PortSubscription {
    /// Subscribes, from `cursor` if there is one. Also returns the opening response, which has a cursor and no reports.
    fn open(
        port: &Arc<PortHandle>,
        filter: ReportFilter,
        cursor: Option<&v1::Cursor>,
    ) -> Result<(Self, EncodedResponse), Status> {
        // A cursor from an earlier run of the service resumes at this run's first report. Run ID 0 matches any run.
        let has_restarted = cursor.is_some_and(|cursor| cursor.run_id != 0 && cursor.run_id != run_id());
        let resume_at = cursor.map(|cursor| if has_restarted { 0 } else { cursor.next_sequence });
        let sends_cursors = filter.detail != ReportDetail::FailedBytes;
        let (id, next_sequence) = port.outbox.history.subscribe(filter, resume_at)?;
        let progress = port.outbox.progress.subscribe();
        let subscription = Self { port: port.clone(), id, progress, last_sent_at: Instant::now(), sends_cursors };
        port.notify_subscriber_moved();
        let opening =
            subscription.encode_response(ReportSpan { next_sequence, ..ReportSpan::default() }, has_restarted);
        Ok((subscription, opening))
    }

    /// The stream ends after the port's last report, or with its error.
    fn into_stream(self) -> impl Stream<Item = Result<EncodedResponse, Status>> {
        stream::try_unfold(self, async |mut subscription| {
            Ok(subscription.next_response().await?.map(|response| (response, subscription)))
        })
    }

    async fn next_response(&mut self) -> Result<Option<EncodedResponse>, Status> {
        loop {
            // This comes before the read, so that a batch that is added just after the read still ends the wait below.
            self.progress.mark_unchanged();
            match self.port.outbox.history.read(self.id) {
                HistoryRead::Reports(span) => {
                    self.port.notify_subscriber_moved();
                    let has_news = !span.pieces.is_empty() || span.missed_reports > 0;
                    if has_news || (self.sends_cursors && self.last_sent_at.elapsed() >= CURSOR_INTERVAL) {
                        self.last_sent_at = Instant::now();
                        return Ok(Some(self.encode_response(span, false)));
                    }
                }
                HistoryRead::UpToDate => {
                    self.progress.changed().await.map_err(|_| Status::internal("the port is gone"))?
                }
                HistoryRead::Ended(outcome) => return outcome.map(|()| None),
            }
        }
    }

    /// Protobuf merges messages that follow one another, so the other fields are appended to the encoded reports.
    fn encode_response(&self, span: ReportSpan, restarted: bool) -> EncodedResponse {
        let ReportSpan { mut pieces, missed_reports, next_sequence } = span;
        let port = self.port.name.clone();
        let run_id = run_id();
        let reports = Vec::new();
        let other_fields = if self.sends_cursors {
            let cursor = Some(v1::Cursor { port: port.clone(), run_id, next_sequence });
            v1::SubscribeResponse { port, reports, missed_reports, restarted, cursor, run_id }.encode_to_vec()
        } else {
            v1::WatchFailedBurstsResponse { port, reports, missed_reports, run_id }.encode_to_vec()
        };
        pieces.push(other_fields.into());
        EncodedResponse(pieces)
    }
}

impl Drop for PortSubscription {
    fn drop(&mut self) {
        self.port.outbox.history.unsubscribe(self.id);
        self.port.notify_subscriber_moved();
    }
}
