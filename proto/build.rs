//! Compiles the API with protox, so that no `protoc` is needed.

use std::error::Error;
use std::path::PathBuf;
use std::{env, fs};

use prost::Message;

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=headwater");
    let out = PathBuf::from(env::var("OUT_DIR")?);
    let descriptors = protox::compile(["headwater/v1/receiver.proto"], ["."])?;
    fs::write(out.join("descriptors.bin"), descriptors.encode_to_vec())?;
    tonic_prost_build::configure().build_transport(false).build_server(false).compile_fds(descriptors.clone())?;

    // The server's stub is generated separately, because it sends reports that are already encoded.
    fs::create_dir_all(out.join("server"))?;
    tonic_prost_build::configure()
        .build_client(false)
        .out_dir(out.join("server"))
        .extern_path(".headwater.v1", "crate::v1")
        .extern_path(".headwater.v1.SubscribeResponse", "crate::server::EncodedResponse")
        .extern_path(".headwater.v1.WatchFailedBurstsResponse", "crate::server::EncodedResponse")
        .compile_fds(descriptors)?;
    Ok(())
}
