//! `--http`: the live page, the metrics and the probes.

mod connections;
mod live;
mod metrics;
mod snapshot;

use std::sync::Arc;

use axum::Router;
use axum::extract::{Request, State};
use axum::http::header::{self, HeaderValue};
use axum::http::{HeaderName, StatusCode};
use axum::middleware::{self, Next};
use axum::response::{Html, IntoResponse, Response};
use axum::routing::get;
use tokio::sync::{Semaphore, watch};

use self::connections::Peer;
pub(super) use self::connections::{acceptor, serve};
use super::access::{Access, Right};
use super::handle::PortHandle;

/// Answers that are put together at once. Each takes a moment of a port's thread.
const MAX_READERS: usize = 4;

const PAGE: &str = include_str!("page/index.html");
const ASSETS: [(&str, &str, &str); 3] = [
    ("/page.css", "text/css", include_str!("page/page.css")),
    ("/page.js", "text/javascript", include_str!("page/page.js")),
    ("/plots.js", "text/javascript", include_str!("page/plots.js")),
];
const HEADERS: [(HeaderName, &str); 3] = [
    (header::CACHE_CONTROL, "no-store"),
    (header::CONTENT_SECURITY_POLICY, "default-src 'self'; img-src data:; form-action 'none'; frame-ancestors 'none'"),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
];

struct Site {
    ports: Vec<Arc<PortHandle>>,
    access: Access,
    stopping: watch::Receiver<bool>,
    readers: Semaphore,
}

pub(super) fn router(ports: Vec<Arc<PortHandle>>, access: Access, stopping: watch::Receiver<bool>) -> Router {
    let site = Arc::new(Site { ports, access, stopping, readers: Semaphore::new(MAX_READERS) });
    let mut router = Router::new()
        .route("/metrics", get(metrics::scrape))
        .route("/live/{port}", get(live::port))
        .route("/live/{port}/{channel}/{sid}", get(live::modem))
        .route_layer(middleware::from_fn_with_state(site.clone(), readers_only))
        .route("/", get(page))
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(readiness));
    for (path, kind, text) in ASSETS {
        router = router.route(path, get(async move || ([(header::CONTENT_TYPE, kind)], text)));
    }
    router.layer(middleware::map_response(add_headers)).with_state(site)
}

impl Site {
    /// `None` for a client that may read.
    fn refusal(&self, request: &Request) -> Option<StatusCode> {
        let authorization = request.headers().get(header::AUTHORIZATION).and_then(|value| value.to_str().ok());
        let certificate = request.extensions().get::<Peer>().and_then(|peer| peer.certificate.as_deref());
        match self.access.rights(authorization, certificate) {
            None => Some(StatusCode::UNAUTHORIZED),
            Some(rights) => (!rights.contains(&Right::Read)).then_some(StatusCode::FORBIDDEN),
        }
    }
}

async fn readers_only(State(site): State<Arc<Site>>, request: Request, next: Next) -> Response {
    if let Some(code) = site.refusal(&request) {
        return (code, "a token or a certificate with the right to read is needed\n").into_response();
    }
    let _turn = site.readers.acquire().await;
    next.run(request).await
}

/// The page holds no data, so a refusal carries it too: it then asks for a token.
async fn page(State(site): State<Arc<Site>>, request: Request) -> impl IntoResponse {
    (site.refusal(&request).unwrap_or(StatusCode::OK), Html(PAGE))
}

/// Anyone may ask, so the answer names no port.
async fn readiness(State(site): State<Arc<Site>>) -> (StatusCode, &'static str) {
    if *site.stopping.borrow() {
        (StatusCode::SERVICE_UNAVAILABLE, "shutting down\n")
    } else if site.ports.iter().any(|port| matches!(port.progress.borrow().end, Some(Err(_)))) {
        (StatusCode::SERVICE_UNAVAILABLE, "a port has failed\n")
    } else {
        (StatusCode::OK, "ok\n")
    }
}

async fn add_headers(mut response: Response) -> Response {
    let challenge = (response.status() == StatusCode::UNAUTHORIZED).then_some((header::WWW_AUTHENTICATE, "Bearer"));
    let headers = HEADERS.into_iter().chain(challenge);
    response.headers_mut().extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}
