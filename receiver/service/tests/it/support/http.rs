//! A minimal client for the service's HTTP interface.

use std::io::{self, Read, Write};
use std::net::TcpStream;

use super::service::Service;

/// Has the service answer HTTP on a free port.
pub const HTTP_FLAG: &str = "--http=127.0.0.1:0";

pub struct HttpResponse {
    pub status: u16,
    pub body: String,
}

/// Makes one GET request over `stream`, with a bearer token if one is given.
pub fn http_get_over(mut stream: impl Read + Write, path: &str, token: Option<&str>) -> io::Result<HttpResponse> {
    let authorization = token.map(|token| format!("Authorization: Bearer {token}\r\n")).unwrap_or_default();
    let request = format!("GET {path} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n{authorization}\r\n");
    stream.write_all(request.as_bytes())?;
    let mut response = String::new();
    stream.read_to_string(&mut response)?;
    let (head, body) = response.split_once("\r\n\r\n").unwrap();
    Ok(HttpResponse { status: head.split(' ').nth(1).unwrap().parse().unwrap(), body: body.to_owned() })
}

pub fn http_get(service: &Service, path: &str) -> HttpResponse {
    http_get_over(TcpStream::connect(&service.http_address).unwrap(), path, None).unwrap()
}
