//! Which clients may read and which may control, according to their bearer tokens and TLS certificates.

use std::collections::HashMap;

use anyhow::{Context, Result, bail, ensure};
use ring::digest::{SHA256, SHA256_OUTPUT_LEN, digest};
use tonic::{Request, Status};

const MIN_TOKEN_CHARS: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Right {
    /// Reports, spectra, the live page and the metrics.
    Read,
    /// Configuring channels and sending MAPs.
    Control,
}

/// Credentials are kept as SHA-256 digests: they cannot be logged, and the time of a look-up tells nothing of them.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Credential {
    Token(Vec<u8>),
    Certificate(Vec<u8>),
}

fn sha256(bytes: &[u8]) -> Vec<u8> {
    digest(&SHA256, bytes).as_ref().to_vec()
}

#[derive(Clone)]
pub struct AccessPolicy {
    /// The rights of each known credential. `None` lets everyone do everything.
    credentials: Option<HashMap<Credential, Vec<Right>>>,
}

impl AccessPolicy {
    pub fn allow_all() -> Self {
        Self { credentials: None }
    }

    /// Lets every client with a verified certificate read, and allows nothing else.
    pub fn certificates_may_read() -> Self {
        Self { credentials: Some(HashMap::new()) }
    }

    /// Parses an `--access` file, whose lines each have rights and a credential.
    /// No error quotes the text, as it holds secrets.
    pub fn parse(text: &str) -> Result<Self> {
        let mut credentials = HashMap::<_, Vec<_>>::new();
        let without_byte_order_mark = text.trim_start_matches('\u{feff}');
        for (number, line) in (1..).zip(without_byte_order_mark.lines().map(str::trim)) {
            if !line.is_empty() && !line.starts_with('#') {
                let (credential, rights) = parse_line(line).with_context(|| format!("line {number}"))?;
                credentials.entry(credential).or_default().extend(rights);
            }
        }
        Ok(Self { credentials: Some(credentials) })
    }

    pub fn has_tokens(&self) -> bool {
        self.credentials.iter().flat_map(HashMap::keys).any(|credential| matches!(credential, Credential::Token(_)))
    }

    pub fn has_certificates(&self) -> bool {
        self.credentials
            .iter()
            .flat_map(HashMap::keys)
            .any(|credential| matches!(credential, Credential::Certificate(_)))
    }

    /// The rights of a client, given its `authorization` header and its verified certificate as DER.
    /// `None` if neither identifies it.
    pub fn rights(&self, authorization: Option<&str>, certificate: Option<&[u8]>) -> Option<Vec<Right>> {
        let Some(credentials) = &self.credentials else {
            return Some(vec![Right::Read, Right::Control]);
        };
        let token = authorization.and_then(bearer_token);
        let mut rights = token.and_then(|token| credentials.get(&Credential::Token(sha256(token.as_bytes()))).cloned());
        if let Some(der) = certificate {
            // A verified certificate that the file does not list may read.
            let listed = credentials.get(&Credential::Certificate(sha256(der)));
            rights.get_or_insert_default().extend(listed.map_or(&[Right::Read][..], Vec::as_slice));
        }
        rights
    }

    /// Lets the request pass if its client has any of these rights.
    pub fn require<T>(&self, request: &Request<T>, any_of: &[Right]) -> Result<(), Status> {
        let authorization = request.metadata().get("authorization").and_then(|value| value.to_str().ok());
        let chain = request.peer_certs();
        let certificate = chain.as_ref().and_then(|chain| chain.first()).map(|leaf| leaf.as_ref());
        let rights = self
            .rights(authorization, certificate)
            .ok_or_else(|| Status::unauthenticated("authorization: a known bearer token or a certificate is needed"))?;
        if any_of.iter().any(|right| rights.contains(right)) {
            return Ok(());
        }
        let verb = if any_of.contains(&Right::Read) { "read" } else { "control" };
        Err(Status::permission_denied(format!("this client has no right to {verb}")))
    }
}

/// The token of an `authorization` header of the form `Bearer TOKEN`.
fn bearer_token(header: &str) -> Option<&str> {
    let (scheme, token) = header.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
}

fn parse_line(line: &str) -> Result<(Credential, Vec<Right>)> {
    let [rights, credential] = line.split_whitespace().collect::<Vec<_>>()[..] else {
        bail!("it is not RIGHTS TOKEN or RIGHTS sha256:FINGERPRINT")
    };
    let rights = rights.split(',').map(|right| match right {
        "read" => Ok(Right::Read),
        "control" => Ok(Right::Control),
        _ => bail!("the rights are not read, control or read,control"),
    });
    let rights = rights.collect::<Result<_>>()?;
    if let Some(fingerprint) = credential.strip_prefix("sha256:") {
        let digest =
            const_hex::decode(fingerprint.replace(':', "")).ok().filter(|digest| digest.len() == SHA256_OUTPUT_LEN);
        return Ok((Credential::Certificate(digest.context("the fingerprint is not 64 hexadecimal digits")?), rights));
    }
    let is_valid = credential.len() >= MIN_TOKEN_CHARS && credential.is_ascii();
    ensure!(is_valid, "a token needs {MIN_TOKEN_CHARS} ASCII characters or more");
    Ok((Credential::Token(sha256(credential.as_bytes())), rights))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn errors_name_the_line_and_never_the_secret() {
        for line in ["hush-hush-hush-hush", "hush-hush-hush-hush read", "read hush", "read sha256:hush", "read hush x"]
        {
            let message = format!("{:#}", AccessPolicy::parse(&format!("# note\n{line}")).err().unwrap());
            assert!(message.starts_with("line 2: ") && !message.contains("hush"), "{message}");
        }
    }
}
