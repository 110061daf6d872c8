//! The socket on which the samples go to the receiver. While there is no receiver they are lost, as a digitizer's would be.

use std::io::Write;
use std::net::TcpStream;

use anyhow::{Context, Result};

/// The feed stays away for at least this much signal. By then, the modems have used every grant that the lost receiver knew.
const MIN_OUTAGE_S: f64 = 0.03;
const RETRY_INTERVAL_S: f64 = 0.005;

pub struct FeedSocket {
    address: String,
    /// `None` during an outage.
    socket: Option<TcpStream>,
    next_attempt_s: f64,
    /// How many more times the receiver is to be replaced.
    pub restarts_left: u32,
}

impl FeedSocket {
    pub fn connect(address: &str, restarts: u32) -> Result<Self> {
        let socket = open(address).context("cannot connect to the receiver's feed")?;
        Ok(Self { address: address.to_owned(), socket: Some(socket), next_attempt_s: 0.0, restarts_left: restarts })
    }

    /// Sends the samples that start at `time_s`. It fails if the receiver has gone and is not expected back.
    pub fn send(&mut self, samples: &[u8], time_s: f64) -> Result<()> {
        if self.socket.is_none() && time_s >= self.next_attempt_s {
            self.next_attempt_s = time_s + RETRY_INTERVAL_S;
            self.socket = open(&self.address).ok();
            self.restarts_left -= u32::from(self.socket.is_some());
        }
        let Some(socket) = &mut self.socket else { return Ok(()) };
        match socket.write_all(samples) {
            Err(_) if self.restarts_left > 0 => {
                println!("{time_s:.3} s: the receiver is gone");
                self.socket = None;
                self.next_attempt_s = time_s + MIN_OUTAGE_S;
                Ok(())
            }
            outcome => outcome.context("the receiver's feed has closed"),
        }
    }
}

fn open(address: &str) -> std::io::Result<TcpStream> {
    let socket = TcpStream::connect(address)?;
    socket.set_nodelay(true)?;
    Ok(socket)
}
