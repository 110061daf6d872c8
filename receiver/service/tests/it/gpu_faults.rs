//! A GPU whose driver reports, in mid-run, that the device is lost or out of memory.

use std::sync::LazyLock;

use headwater_client::{Code, v1};

use super::monitoring::get;
use super::service::*;
use super::*;

const NAME: &str = "long-bursts";
const OUT_OF_DEVICE_MEMORY: i32 = -2;
const DEVICE_LOST: i32 = -4;

/// The Vulkan call that fails, how, and after how many submissions.
type Fault = (&'static str, i32, u32);

const FAULTS: [Fault; 5] = [
    ("vkWaitSemaphores", DEVICE_LOST, 5),
    ("vkGetSemaphoreCounterValue", DEVICE_LOST, 5),
    ("vkQueueSubmit", DEVICE_LOST, 5),
    ("vkQueueSubmit", OUT_OF_DEVICE_MEMORY, 5),
    ("vkCreateBuffer", OUT_OF_DEVICE_MEMORY, 1),
];

/// The directory of `failing_vulkan.c`, compiled under the loader's name.
static LOADER: LazyLock<String> = LazyLock::new(|| {
    let directory = format!("{}/failing-vulkan", env!("CARGO_TARGET_TMPDIR"));
    std::fs::create_dir_all(&directory).unwrap();
    let (real, _) = run(Command::new("cc").arg("-print-file-name=libvulkan.so.1"), 0);
    // Renamed into place, as another test process may have it loaded.
    let built = format!("{directory}/{}", std::process::id());
    let source = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/it/failing_vulkan.c");
    let flags = ["-shared", "-fPIC", "-Wall", "-Wextra", "-Werror", &format!("-DLOADER={:?}", real.trim())];
    // Were it unloaded, the real loader would answer to its name from then on.
    run(Command::new("cc").args(flags).args([source, "-ldl", "-Wl,-z,nodelete", "-o", &built]), 0);
    std::fs::rename(built, format!("{directory}/libvulkan.so.1")).unwrap();
    directory
});

fn failing((call, result, after): Fault, arguments: &[&str]) -> Command {
    let mut command = headwater(arguments);
    let settings = [("FAIL_CALL", call), ("FAIL_RESULT", &result.to_string()), ("FAIL_AFTER", &after.to_string())];
    command.arg("--backend=gpu").env("LD_LIBRARY_PATH", &*LOADER).envs(settings);
    command
}

#[tokio::test]
async fn the_service_goes_on_with_the_cpu_and_says_so() {
    let (meta, plan) = (reference(NAME, "sigmf-meta"), reference(NAME, "plan.pcap"));
    for fault in FAULTS {
        let arguments = ["serve", "--listen=127.0.0.1:0", "--http=127.0.0.1:0", "--feed", &meta, "--plan", &plan];
        let mut service = Service::spawn(failing(fault, &arguments));
        let client = service.client().await;
        let (reports, end) = drain(client.subscribe(Default::default()).await.unwrap()).await;
        assert_eq!((frames_of(&reports), end), (frames_in(&expected(NAME)), Code::Ok), "{fault:?}");
        let backend = status(&client).await.backend.unwrap();
        assert!(backend.kind() == v1::BackendKind::Cpu && backend.failover_cause.contains("failed: "), "{backend:?}");
        assert!(get(&service, "/metrics").1.contains("headwater_backend_failed_over{port=\"default\"} 1\n"));
        service.terminate().await;
    }
}

#[tokio::test]
async fn a_lost_device_fails_all_its_ports_over() {
    const NAMES: [&str; 3] = ["long-bursts", "plant-ingress", "scdma"];
    let directory = tempfile::tempdir().unwrap();
    // The shortest recording is 22 such batches, so no port can end in the five ticks before the loss.
    let ports = NAMES.map(|name| {
        let (feed, plan) = (reference(name, "sigmf-meta"), reference(name, "plan.pcap"));
        format!("[[port]]\nname = '{name}'\nfeed = '{feed}'\nplan = '{plan}'\nbatch = '100us'\n")
    });
    let config = save(directory.path(), "ports.toml", ports.concat());
    let mut service = Service::spawn(failing(FAULTS[0], &["serve", "--listen=127.0.0.1:0", "--config", &config]));
    let client = service.client().await;
    let receive = async |name: &str| {
        let request = v1::SubscribeRequest { port: name.to_owned(), ..Default::default() };
        let (reports, end) = drain(client.subscribe(request).await.unwrap()).await;
        let sent = expected(name);
        assert_eq!((reports.len(), frames_of(&reports), end), (sent.len(), frames_in(&sent), Code::Ok), "{name}");
    };
    futures_util::future::join_all(NAMES.map(receive)).await;
    for port in client.status("").await.unwrap().ports {
        assert!(port.backend.unwrap().failover_cause.contains("failed: "), "{}", port.name);
    }
    service.terminate().await;
}

#[tokio::test]
async fn the_service_answers_and_stops_while_its_shaders_compile() {
    let feed = ["--feed=udp://127.0.0.1:0", "--sample-rate=10.24M", "--frequency=20M", "--backend=gpu"];
    let mut command = headwater(&[&["serve", "--listen=127.0.0.1:0", "--http=127.0.0.1:0"], &feed[..]].concat());
    command.env("MESA_SHADER_CACHE_DISABLE", "true");
    let mut service = Service::spawn(command);
    assert_eq!(get(&service, "/healthz").0, 200);
    service.terminate().await;
}

#[test]
fn decode_and_bench_fail_with_the_cause() {
    let (meta, plan) = (reference(NAME, "sigmf-meta"), reference(NAME, "plan.pcap"));
    let decodes = FAULTS.map(|fault| failing(fault, &["decode", &meta, "--plan", &plan]));
    let bench = failing(FAULTS[0], &["bench", "--scenario=qam64-atdma"]);
    for mut command in decodes.into_iter().chain([bench]) {
        let (_, message) = run(&mut command, 1);
        let cause = message.lines().last().unwrap().to_lowercase();
        assert!(cause.contains("lost") || cause.contains("out of memory"), "{message}");
        assert!(cause.starts_with("error: ") && !message.contains("panicked"), "{message}");
    }
}
