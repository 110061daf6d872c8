//! The HTTP paths, who may read them, and the handlers of the page's files and of the probes.

use std::sync::Arc;

use axum::Router;
use axum::extract::{Request, State};
use axum::http::header::{self, HeaderValue};
use axum::http::{HeaderName, StatusCode};
use axum::middleware::{self, Next};
use axum::response::{Html, IntoResponse, Response};
use axum::routing::get;
use tokio::sync::{Semaphore, watch};

use super::state::HttpState;
use super::tls::ClientCertificate;
use super::{live, metrics};
use crate::serve::access::{AccessPolicy, Right};
use crate::serve::port::PortHandle;

/// The requests for metrics or live data that are answered at once. Each briefly occupies the port threads.
const MAX_CONCURRENT_QUERIES: usize = 4;

const PAGE: &str = include_str!("page/index.html");
/// The path, content type and text of each file that the page loads.
const ASSETS: [(&str, &str, &str); 3] = [
    ("/page.css", "text/css", include_str!("page/page.css")),
    ("/page.js", "text/javascript", include_str!("page/page.js")),
    ("/plots.js", "text/javascript", include_str!("page/plots.js")),
];
const COMMON_HEADERS: [(HeaderName, &str); 3] = [
    (header::CACHE_CONTROL, "no-store"),
    (header::CONTENT_SECURITY_POLICY, "default-src 'self'; img-src data:; form-action 'none'; frame-ancestors 'none'"),
    (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
];

pub fn router(ports: Vec<Arc<PortHandle>>, access: AccessPolicy, is_stopping: watch::Receiver<bool>) -> Router {
    let state =
        Arc::new(HttpState { ports, access, is_stopping, query_permits: Semaphore::new(MAX_CONCURRENT_QUERIES) });
    // `route_layer` guards only the routes that come before it.
    let mut router = Router::new()
        .route("/metrics", get(metrics::scrape))
        .route("/live/{port}", get(live::port_json))
        .route("/live/{port}/{channel}/{sid}", get(live::modem_json))
        .route_layer(middleware::from_fn_with_state(state.clone(), guard_query))
        .route("/", get(page))
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(readiness));
    for (path, content_type, text) in ASSETS {
        router = router.route(path, get(async move || ([(header::CONTENT_TYPE, content_type)], text)));
    }
    router.layer(middleware::map_response(add_headers)).with_state(state)
}

/// Fails with 401 or 403 unless the client may read.
fn check_may_read(access: &AccessPolicy, request: &Request) -> Result<(), StatusCode> {
    let authorization = request.headers().get(header::AUTHORIZATION).and_then(|value| value.to_str().ok());
    let certificate = request.extensions().get::<ClientCertificate>().map(|certificate| &certificate.der[..]);
    let rights = access.rights(authorization, certificate).ok_or(StatusCode::UNAUTHORIZED)?;
    if rights.contains(&Right::Read) { Ok(()) } else { Err(StatusCode::FORBIDDEN) }
}

/// Refuses clients that lack the right to read, and limits the queries that run at once.
async fn guard_query(State(state): State<Arc<HttpState>>, request: Request, next: Next) -> Response {
    if let Err(code) = check_may_read(&state.access, &request) {
        return (code, "a token or a certificate with the right to read is needed\n").into_response();
    }
    let _permit = state.query_permits.acquire().await;
    next.run(request).await
}

/// The page itself holds no data. So it is sent even with a 401 or 403, and then asks for a token.
async fn page(State(state): State<Arc<HttpState>>, request: Request) -> impl IntoResponse {
    let code = check_may_read(&state.access, &request).err().unwrap_or(StatusCode::OK);
    (code, Html(PAGE))
}

/// The readiness probe needs no credentials, so its answer names no port.
async fn readiness(State(state): State<Arc<HttpState>>) -> (StatusCode, &'static str) {
    if *state.is_stopping.borrow() {
        (StatusCode::SERVICE_UNAVAILABLE, "shutting down\n")
    } else if state.ports.iter().any(|port| port.has_failed()) {
        (StatusCode::SERVICE_UNAVAILABLE, "a port has failed\n")
    } else {
        (StatusCode::OK, "ok\n")
    }
}

async fn add_headers(mut response: Response) -> Response {
    for (name, value) in COMMON_HEADERS {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    if response.status() == StatusCode::UNAUTHORIZED {
        response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
    }
    response
}
