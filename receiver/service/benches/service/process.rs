//! Runs `headwater serve` as a child process, and reads its CPU time and memory from `/proc`.

use std::ffi::OsString;
use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result, ensure};
use headwater_client::{Client, v1};

/// The fields of `/proc/PID/stat`, counted from 1, that hold user time. System time is in the field after each.
const OWN_TIME_FIELD: usize = 14;
const ENDED_CHILDREN_TIME_FIELD: usize = 16;
const STAT_UNITS_PER_S: f64 = 100.0;

/// The build of `headwater` to measure.
pub fn program() -> OsString {
    std::env::var_os("HEADWATER").unwrap_or_else(|| env!("CARGO_BIN_EXE_headwater").into())
}

fn user_and_system_time_s(pid: u32, user_time_field: usize) -> Result<f64> {
    let stat = std::fs::read_to_string(format!("/proc/{pid}/stat"))?;
    let times = stat.split(' ').skip(user_time_field - 1).take(2);
    Ok(times.map(str::parse::<f64>).sum::<Result<f64, _>>()? / STAT_UNITS_PER_S)
}

/// The CPU time of all of this process's children that have ended.
pub fn ended_children_cpu_s() -> Result<f64> {
    user_and_system_time_s(std::process::id(), ENDED_CHILDREN_TIME_FIELD)
}

/// A running `headwater serve` with `--threads=1`. Dropping it kills the process.
pub struct ServiceProcess {
    child: Child,
    pub grpc_address: String,
    /// Where a live feed listens.
    pub feed_address: String,
}

impl ServiceProcess {
    /// Returns once the service has logged its addresses.
    pub fn start(flags: &[&str]) -> Result<Self> {
        let mut command = Command::new(program());
        command.args(["serve", "--listen=127.0.0.1:0", "--backend=cpu", "--threads=1"]).args(flags);
        let mut child = command.env_remove("RUST_LOG").stderr(Stdio::piped()).spawn()?;
        let mut lines = BufReader::new(child.stderr.take().context("no standard error")?).lines();
        let mut service = Self { child, grpc_address: String::new(), feed_address: String::new() };
        while service.grpc_address.is_empty() {
            let line = lines.next().context("the service ended")??;
            ensure!(!line.starts_with("error"), "{line}");
            if line.contains("reading")
                && let Some((_, address)) = line.split_once("://")
            {
                service.feed_address = address.to_owned();
            }
            if let Some(address) = line.strip_prefix("listening on ") {
                service.grpc_address = address.to_owned();
            }
        }
        // The rest of the log is read and dropped, so that the pipe never fills.
        std::thread::spawn(|| lines.count());
        Ok(service)
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    /// Opens a new connection.
    pub async fn connect(&self) -> Result<Client> {
        Ok(Client::connect(&self.grpc_address).await?)
    }

    pub async fn status(&self) -> Result<v1::PortStatus> {
        self.connect().await?.status("").await?.ports.pop().context("no port")
    }

    pub fn cpu_s(&self) -> Result<f64> {
        user_and_system_time_s(self.pid(), OWN_TIME_FIELD)
    }

    pub fn resident_mib(&self) -> Result<f64> {
        self.memory_mib("VmRSS:")
    }

    pub fn peak_resident_mib(&self) -> Result<f64> {
        self.memory_mib("VmHWM:")
    }

    fn memory_mib(&self, field: &str) -> Result<f64> {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.pid()))?;
        let kib = status.split_whitespace().skip_while(|word| *word != field).nth(1).context("no such field")?;
        Ok(kib.parse::<f64>()? / 1024.0)
    }
}

impl Drop for ServiceProcess {
    fn drop(&mut self) {
        drop(self.child.kill().and_then(|()| self.child.wait()));
    }
}
