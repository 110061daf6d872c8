//! The controller's command line. The tests of `headwater-plant` run it against modems.

use std::process::Command;

#[test]
fn a_bad_channel_is_a_usage_error_that_gives_the_reason() {
    let cases = [("ofdma:20:5.12", "tdma:MHZ:MSYM"), ("tdma:x:5.12", "MHz"), ("scdma:20:3", "1.28, 2.56")];
    for (channel, reason) in cases {
        let mut command = Command::new(env!("CARGO_BIN_EXE_headwater-controller"));
        let output = command.args(["--channel", channel]).output().unwrap();
        assert_eq!(output.status.code(), Some(2));
        assert!(String::from_utf8_lossy(&output.stderr).contains(reason), "{output:?}");
    }
}
