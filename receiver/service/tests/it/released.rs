//! Everything in `released.txt` must still be there, unchanged. With `RELEASE=1`, what is new is added to the list.

use std::collections::BTreeSet;
use std::{env, fs};

use headwater_engine::{Crc, Status};
use prost::Message;
use prost_types::{DescriptorProto, EnumDescriptorProto, FileDescriptorSet};
use serde_json::Value;
use tempfile::TempDir;

use crate::support::*;

/// Lines of `released.txt`. Each starts with its kind, such as `flag` or `metric`.
type Surface = Vec<String>;

fn in_repository(path: &str) -> String {
    format!("{}/../../{path}", env!("CARGO_MANIFEST_DIR"))
}

#[tokio::test]
async fn nothing_that_was_released_is_removed_or_changed() {
    let parts = [flags(), api(), json_outputs(), metrics().await, plan_keys(), rust_client(), python_client()];
    let present = BTreeSet::from_iter(parts.iter().flatten().map(String::as_str));
    let list = fs::read_to_string(in_repository("released.txt")).unwrap();
    let released = BTreeSet::from_iter(list.lines());
    if env::var_os("RELEASE").is_some() {
        let lines = String::from_iter(released.union(&present).map(|line| format!("{line}\n")));
        fs::write(in_repository("released.txt"), lines).unwrap();
    }
    let gone = Vec::from_iter(released.difference(&present).copied());
    assert!(gone.is_empty(), "these were released, and are removed or changed:\n{}", gone.join("\n"));
}

/// The commands and their flags. A port's flags are also the keys of `serve --config`.
fn flags() -> Surface {
    let mut program = headwater::command();
    program.build();
    let mut lines = Surface::new();
    for command in program.get_subcommands().filter(|command| !command.is_hide_set() && command.get_name() != "help") {
        lines.push(format!("command {}", command.get_name()));
        for flag in command.get_arguments().filter(|flag| flag.get_id() != "help") {
            let name = flag.get_long().map_or_else(|| flag.to_string(), |long| format!("--{long}"));
            let prefix = format!("flag {} {name}", command.get_name());
            let value_count = flag.get_num_args().unwrap();
            let required = if flag.is_required_set() { ", required" } else { "" };
            lines.push(format!("{prefix} takes {value_count}{required}"));
            if value_count.takes_values() {
                for value in flag.get_possible_values() {
                    lines.push(format!("{prefix} = {}", value.get_name()));
                }
                for value in flag.get_default_values() {
                    lines.push(format!("{prefix} default {}", value.display()));
                }
            }
        }
    }
    lines
}

/// The RPCs, messages and enums of the gRPC API.
fn api() -> Surface {
    let stream_if = |is_streaming| if is_streaming { "stream " } else { "" };
    let mut lines = Surface::new();
    for file in FileDescriptorSet::decode(headwater_proto::server::DESCRIPTORS).unwrap().file {
        for service in &file.service {
            for rpc in &service.method {
                let input = format!("{}{}", stream_if(rpc.client_streaming()), rpc.input_type());
                let output = format!("{}{}", stream_if(rpc.server_streaming()), rpc.output_type());
                lines.push(format!("rpc {}.{}/{}({input}) {output}", file.package(), service.name(), rpc.name()));
            }
        }
        add_types("", &file.message_type, &file.enum_type, &mut lines);
    }
    lines.iter().map(|line| line.replace(".headwater.v1.", "")).collect()
}

/// Adds the values of some enums and the fields of some messages, and those of the types that are nested in them.
fn add_types(scope: &str, messages: &[DescriptorProto], enums: &[EnumDescriptorProto], lines: &mut Surface) {
    for enumeration in enums {
        for value in &enumeration.value {
            lines.push(format!("proto {scope}{}.{} = {}", enumeration.name(), value.name(), value.number()));
        }
    }
    for message in messages {
        let scope = format!("{scope}{}.", message.name());
        for field in &message.field {
            let label = match field.oneof_index {
                _ if field.proto3_optional() => "optional ".to_owned(),
                Some(index) => format!("oneof {} ", message.oneof_decl[index as usize].name()),
                None if field.label().as_str_name() == "LABEL_REPEATED" => "repeated ".to_owned(),
                None => String::new(),
            };
            let kind = field.type_name.clone().unwrap_or_else(|| format!("{:?}", field.r#type()).to_lowercase());
            lines.push(format!("proto {scope}{} = {}: {label}{kind}", field.name(), field.number()));
        }
        add_types(&scope, &message.nested_type, &message.enum_type, lines);
    }
}

/// Adds the path and the type of every leaf of a JSON value.
fn add_fields(path: &str, value: &Value, lines: &mut Surface) {
    match value {
        Value::Object(fields) => {
            for (key, value) in fields {
                add_fields(&format!("{path}.{key}"), value, lines);
            }
        }
        Value::Array(items) => {
            for item in items {
                add_fields(&format!("{path}[]"), item, lines);
            }
        }
        Value::Null => {}
        Value::Bool(_) => lines.push(format!("{path}: boolean")),
        Value::Number(number) => lines.push(format!("{path}: {}", if number.is_f64() { "number" } else { "integer" })),
        Value::String(_) => lines.push(format!("{path}: string")),
    }
}

/// The fields of all JSON output, as runs on every kind of signal show them.
fn json_outputs() -> Surface {
    let mut lines = Vec::from_iter(Status::ALL.map(|status| format!("json report.status = {}", status.name())));
    lines.extend([Crc::Good, Crc::Unchecked].map(|crc| format!("json report.frames[].crc = {}", crc.name())));
    let output = |arguments: &[&str]| run(headwater(arguments).arg("--backend=cpu"), SUCCESS).stdout;
    let mut add = |name: &str, text: &str| {
        for value in serde_json::Deserializer::from_str(text).into_iter::<Value>() {
            add_fields(&format!("json {name}"), &value.unwrap(), &mut lines);
        }
    };
    let directory = TempDir::new().unwrap();
    let stem = directory.path().join("line").display().to_string();
    run(&mut headwater(&["simulate", "radsl", "--duration=0.4s", "--out", &stem]), SUCCESS);
    add("sigmf", &fs::read_to_string(format!("{stem}.sigmf-meta")).unwrap());
    add("report", &output(&["decode", &stem, "--plan", &format!("{stem}.plan.toml"), "--jsonl=-"]));
    // Only a plant with echoes gives the fields of an echo, only modems that join together give other bursts, and only
    // bonded ones give segments.
    let docsis =
        ["changes", "qam64-atdma", "plant-echoes", "joining-together", "bonded"].map(|name| (name, "plan.pcap"));
    for (name, plan) in docsis.into_iter().chain([("dvb-rcc", "plan.toml")]) {
        add(
            "report",
            &output(&["decode", &reference(name, "sigmf-meta"), "--plan", &reference(name, plan), "--jsonl=-"]),
        );
    }
    // Dropouts in the samples make bursts fail.
    let (scenario, mut capture) = simulation(5e-3);
    capture.samples.chunks_mut(4096).for_each(|chunk| chunk[..256].fill(0));
    let [feed, plan] = save_recording(directory.path(), &scenario, &capture);
    add("report", &output(&["decode", &feed, "--plan", &plan, "--jsonl=-", "--failed-bytes", "--full-scale-dbmv=0.5"]));
    add("survey", &output(&["survey", &reference("plant-ingress", "sigmf-meta"), "--json"]));
    add("bench", &output(&["bench", "--scenario=qam64-atdma", "--duration=2ms", "--json"]));
    // A run gives these only on a fast machine, or on a GPU.
    add("bench.results[].latency_ms", &serde_json::to_string(&headwater::bench::Percentiles::default()).unwrap());
    add("bench.results[].traffic", &serde_json::to_string(&headwater::bench::Traffic::default()).unwrap());
    // The names of the backend's stages are not released.
    lines.retain(|line| !line.contains(".stages."));
    lines
}

/// The name and the labels of the series in a line of `/metrics`. Only the values of `status` and `state` are released.
fn series_of(line: &str) -> Option<String> {
    let (series, _value) = line.rsplit_once(' ')?;
    // The pieces alternate between the text up to a label's `=`, and that label's value.
    let pieces = Vec::from_iter(series.split('"'));
    let mut released = String::new();
    for label_and_value in pieces.chunks(2) {
        let label = label_and_value[0];
        if label.ends_with("status=") || label.ends_with("state=") {
            released += &label_and_value.concat();
        } else {
            released += &label.replace('=', "");
        }
    }
    Some(released)
}

async fn metrics() -> Surface {
    let (scenario, capture) = simulation(5e-3);
    let service = monitored_run(&scenario, &capture).await;
    let text = http_get(&service, "/metrics").body;
    let lines = text.lines().filter(|line| !line.starts_with("# HELP"));
    let items = lines.filter_map(|line| line.strip_prefix("# TYPE ").map(str::to_owned).or_else(|| series_of(line)));
    items.map(|item| format!("metric {item}")).collect()
}

/// The keys of TOML plans, which the refusal of an unknown key lists.
fn plan_keys() -> Surface {
    let docsis = "standard = 'docsis'\nfrequency_hz = 2e7\nsymbol_rate = 160000\n";
    let tables = [
        ("dvb-rcc", "standard = 'dvb-rcc'\n".to_owned()),
        ("radsl", "standard = 'radsl'\n".to_owned()),
        ("docsis", docsis.to_owned()),
        ("flow", "standard = 'radsl'\n[[flow]]\n".to_owned()),
        ("docsis.burst", format!("{docsis}preamble = 'cccc'\n[[channel.burst]]\n")),
    ];
    let keys = |(table, text): &(&str, String)| {
        let refusal = headwater_plans::parse_toml_plan(format!("[[channel]]\nid = 1\n{text}zzz = 1").as_bytes());
        let refusal = refusal.unwrap_err().to_string();
        let (_, list) = refusal.split_once("the keys are ").expect(&refusal);
        Vec::from_iter(list.split(", ").map(|key| format!("plan {table}.{key}")))
    };
    tables.iter().flat_map(keys).collect()
}

/// The declarations of a source file, each joined into one line. One runs from a line that starts with one of `starts`
/// to a line that ends with one of `ends`.
fn declarations(path: &str, starts: &[&str], ends: &[&str]) -> Vec<String> {
    let source = fs::read_to_string(in_repository(path)).unwrap();
    let mut lines = source.lines().map(str::trim);
    let mut found = Vec::new();
    while let Some(first) = lines.find(|line| starts.iter().any(|start| line.starts_with(start))) {
        let mut text = first.to_owned();
        while !ends.iter().any(|end| text.ends_with(end)) {
            text = format!("{text} {}", lines.next().unwrap());
        }
        // A signature must read the same however the formatter has wrapped it.
        let signature = text.trim_end_matches([' ', '{', ':', ';']);
        found.push(signature.replace("( ", "(").replace(", )", ")").replace(" )", ")"));
    }
    found
}

fn rust_client() -> Surface {
    use headwater_client::Error::{Connect, Rpc, ScheduleClosed, Token};
    // The error's variants do not start with `pub`, so the compiler checks them here instead.
    let _: fn(tonic::transport::Error) -> _ = Connect;
    let _ = [Rpc(tonic::Status::ok("")), Token, ScheduleClosed];
    let files = ["lib", "capture", "options", "schedule", "schedule_session", "subscription"]
        .map(|name| format!("clients/rust/src/{name}.rs"));
    let items = files.iter().flat_map(|path| declarations(path, &["pub "], &["{", ";"]));
    // A struct's fields do not end as declarations do, so the compiler checks those too.
    let _ = |capture: headwater_client::Capture| (capture.signal, capture.samples);
    let items = items.filter(|item| !item.starts_with("pub signal"));
    // The private field of `ScheduleSender` is left out.
    items.map(|item| format!("rust {}", item.split("(mpsc").next().unwrap())).collect()
}

fn python_client() -> Surface {
    let package = |file| format!("clients/python/src/headwater/{file}.py");
    let modules = ["_capture", "_client", "_schedule_session"];
    let mut items =
        Vec::from_iter(modules.iter().flat_map(|file| declarations(&package(file), &["def ", "class "], &[":"])));
    items.retain(|item| !item.starts_with("def _") || item.starts_with("def __"));
    // Users construct only the client.
    items.retain(|item| !item.starts_with("def __init__") || item.contains("address"));
    items.extend(["__init__", "v1/__init__"].iter().flat_map(|file| declarations(&package(file), &["from "], &[""])));
    items.iter().map(|item| format!("python {item}")).collect()
}
