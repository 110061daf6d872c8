//! An attempt to open a stream again.

use std::time::Duration;

use tokio::task::JoinHandle;
use tonic::Status;

use crate::Error;

pub(crate) const RETRY_INTERVAL: Duration = Duration::from_millis(100);

/// It runs as a task of its own, so that it goes on while a `select!` keeps dropping the future that waits for it.
#[derive(Debug)]
pub(crate) struct Reconnection<T> {
    task: JoinHandle<Result<T, Error>>,
}

impl<T: Send + 'static> Reconnection<T> {
    pub(crate) fn after(delay: Duration, open: impl Future<Output = Result<T, Error>> + Send + 'static) -> Self {
        let attempt = async move {
            tokio::time::sleep(delay).await;
            open.await
        };
        Self { task: tokio::spawn(attempt) }
    }

    /// It must not be called again once it has returned.
    pub(crate) async fn outcome(&mut self) -> Result<T, Error> {
        (&mut self.task).await.map_err(|error| Status::cancelled(error.to_string()))?
    }
}

impl<T> Drop for Reconnection<T> {
    fn drop(&mut self) {
        self.task.abort();
    }
}
