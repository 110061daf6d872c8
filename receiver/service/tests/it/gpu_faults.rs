//! A GPU whose driver reports, in mid-run, that the device is lost or out of memory.

use std::process::Command;
use std::sync::LazyLock;

use headwater_client::{Code, v1};

use crate::support::*;

const CAPTURE: &str = "long-bursts";
const OUT_OF_DEVICE_MEMORY: i32 = -2;
const DEVICE_LOST: i32 = -4;

/// A Vulkan call that fails with a `VkResult`, once the driver has had some submissions.
#[derive(Clone, Copy, Debug)]
struct DriverFault {
    call: &'static str,
    result: i32,
    after_submissions: u32,
}

const FAULTS: [DriverFault; 5] = [
    DriverFault { call: "vkWaitSemaphores", result: DEVICE_LOST, after_submissions: 5 },
    DriverFault { call: "vkGetSemaphoreCounterValue", result: DEVICE_LOST, after_submissions: 5 },
    DriverFault { call: "vkQueueSubmit", result: DEVICE_LOST, after_submissions: 5 },
    DriverFault { call: "vkQueueSubmit", result: OUT_OF_DEVICE_MEMORY, after_submissions: 5 },
    DriverFault { call: "vkCreateBuffer", result: OUT_OF_DEVICE_MEMORY, after_submissions: 1 },
];

/// A directory that holds `failing_vulkan.c`, compiled under the name of the Vulkan loader.
static LOADER_DIRECTORY: LazyLock<String> = LazyLock::new(|| {
    let directory = format!("{}/failing-vulkan", env!("CARGO_TARGET_TMPDIR"));
    std::fs::create_dir_all(&directory).unwrap();
    let real_loader = run(Command::new("cc").arg("-print-file-name=libvulkan.so.1"), SUCCESS).stdout;
    // The library is built under another name and then renamed, as another test process may have it loaded.
    let built = format!("{directory}/{}", std::process::id());
    let source = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/it/failing_vulkan.c");
    let flags = ["-shared", "-fPIC", "-Wall", "-Wextra", "-Werror", &format!("-DLOADER={:?}", real_loader.trim())];
    // `nodelete` keeps the library loaded. Otherwise the real loader, which has the same name, would take its place.
    run(Command::new("cc").args(flags).args([source, "-ldl", "-Wl,-z,nodelete", "-o", &built]), SUCCESS);
    std::fs::rename(built, format!("{directory}/libvulkan.so.1")).unwrap();
    directory
});

/// The program on the GPU backend, with a driver that has this fault.
fn headwater_with_fault(fault: DriverFault, arguments: &[&str]) -> Command {
    let mut command = headwater(arguments);
    command.arg("--backend=gpu").env("LD_LIBRARY_PATH", &*LOADER_DIRECTORY);
    command.env("FAIL_CALL", fault.call);
    command.env("FAIL_RESULT", fault.result.to_string());
    command.env("FAIL_AFTER", fault.after_submissions.to_string());
    command
}

#[tokio::test]
async fn the_service_goes_on_with_the_cpu_and_says_so() {
    let meta = reference(CAPTURE, "sigmf-meta");
    let plan = reference(CAPTURE, "plan.pcap");
    for fault in FAULTS {
        let arguments = ["serve", "--listen=127.0.0.1:0", HTTP_FLAG, "--feed", &meta, "--plan", &plan];
        let mut service = Service::spawn(headwater_with_fault(fault, &arguments));
        let client = service.client().await;
        let (reports, end_code) = read_to_end(subscribe(&client).await).await;
        assert_eq!((grpc_frames(&reports), end_code), (reference_frames(CAPTURE), Code::Ok), "{fault:?}");
        let backend = status(&client).await.backend.unwrap();
        assert!(backend.kind() == v1::BackendKind::Cpu && backend.failover_cause.contains("failed: "), "{backend:?}");
        assert!(http_get(&service, "/metrics").body.contains("headwater_backend_failed_over{port=\"default\"} 1\n"));
        service.terminate().await;
    }
}

#[tokio::test]
async fn a_lost_device_fails_all_its_ports_over() {
    const CAPTURES: [&str; 3] = ["long-bursts", "plant-ingress", "scdma"];
    let directory = tempfile::tempdir().unwrap();
    // The shortest recording is 22 batches of 100 µs, so no port can end in the five ticks before the loss.
    let ports = CAPTURES.map(|name| recording_port_table(name) + "batch = '100us'\n");
    let config = save(directory.path(), "ports.toml", ports.concat());
    let mut service =
        Service::spawn(headwater_with_fault(FAULTS[0], &["serve", "--listen=127.0.0.1:0", "--config", &config]));
    let client = service.client().await;
    let receive = async |name: &str| {
        let request = v1::SubscribeRequest { port: name.to_owned(), ..Default::default() };
        let (reports, end_code) = read_to_end(client.subscribe(request).await.unwrap()).await;
        let sent = expected(name);
        assert_eq!(
            (reports.len(), grpc_frames(&reports), end_code),
            (sent.len(), json_frames(&sent), Code::Ok),
            "{name}"
        );
    };
    futures_util::future::join_all(CAPTURES.map(receive)).await;
    for port in client.status("").await.unwrap().ports {
        assert!(port.backend.unwrap().failover_cause.contains("failed: "), "{}", port.name);
    }
    service.terminate().await;
}

#[tokio::test]
async fn the_service_answers_and_stops_while_its_shaders_compile() {
    let feed = ["--feed=udp://127.0.0.1:0", "--sample-rate=10.24M", "--frequency=20M", "--backend=gpu"];
    let mut command = headwater(&[&["serve", "--listen=127.0.0.1:0", HTTP_FLAG], &feed[..]].concat());
    command.env("MESA_SHADER_CACHE_DISABLE", "true");
    let mut service = Service::spawn(command);
    assert_eq!(http_get(&service, "/healthz").status, 200);
    service.terminate().await;
}

#[test]
fn decode_and_bench_fail_with_the_cause() {
    let meta = reference(CAPTURE, "sigmf-meta");
    let plan = reference(CAPTURE, "plan.pcap");
    let decodes = FAULTS.map(|fault| headwater_with_fault(fault, &["decode", &meta, "--plan", &plan]));
    let bench = headwater_with_fault(FAULTS[0], &["bench", "--scenario=qam64-atdma"]);
    for mut command in decodes.into_iter().chain([bench]) {
        let message = run(&mut command, FAILURE).stderr;
        let cause = message.lines().last().unwrap().to_lowercase();
        assert!(cause.contains("lost") || cause.contains("out of memory"), "{message}");
        assert!(cause.starts_with("error: ") && !message.contains("panicked"), "{message}");
    }
}
