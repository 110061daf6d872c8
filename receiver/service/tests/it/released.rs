//! Everything in `released.txt` must still be there, unchanged. With `RELEASE=1`, what is new is added to the list.

use std::collections::BTreeSet;
use std::io::Write;
use std::{env, fs};

use headwater_engine::{Crc, Status};
use prost::Message;
use prost_types::{DescriptorProto, EnumDescriptorProto, FileDescriptorSet};
use tempfile::TempDir;

use super::service::*;
use super::*;

/// Each line starts with its kind.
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

/// A port's flags are also the keys of `serve --config`.
fn flags() -> Surface {
    let (mut program, mut lines) = (headwater::command(), Surface::new());
    program.build();
    for command in program.get_subcommands().filter(|command| !command.is_hide_set() && command.get_name() != "help") {
        lines.push(format!("command {}", command.get_name()));
        for flag in command.get_arguments().filter(|flag| flag.get_id() != "help") {
            let name = flag.get_long().map_or_else(|| flag.to_string(), |long| format!("--{long}"));
            let (start, values) = (format!("flag {} {name}", command.get_name()), flag.get_num_args().unwrap());
            lines.push(format!("{start} takes {values}{}", if flag.is_required_set() { ", required" } else { "" }));
            if values.takes_values() {
                lines.extend(flag.get_possible_values().iter().map(|value| format!("{start} = {}", value.get_name())));
                lines.extend(
                    flag.get_default_values().iter().map(|value| format!("{start} default {}", value.display())),
                );
            }
        }
    }
    lines
}

fn api() -> Surface {
    let mut lines = Surface::new();
    for file in FileDescriptorSet::decode(headwater_proto::server::DESCRIPTORS).unwrap().file {
        for (service, rpc) in
            file.service.iter().flat_map(|service| service.method.iter().map(move |rpc| (service, rpc)))
        {
            let [from, to] =
                [rpc.client_streaming(), rpc.server_streaming()].map(|many| if many { "stream " } else { "" });
            let name = format!("{}.{}/{}", file.package(), service.name(), rpc.name());
            lines.push(format!("rpc {name}({from}{}) {to}{}", rpc.input_type(), rpc.output_type()));
        }
        add_types("", &file.message_type, &file.enum_type, &mut lines);
    }
    lines.iter().map(|line| line.replace(".headwater.v1.", "")).collect()
}

fn add_types(scope: &str, messages: &[DescriptorProto], enums: &[EnumDescriptorProto], lines: &mut Surface) {
    for (name, value) in enums.iter().flat_map(|each| each.value.iter().map(|value| (each.name(), value))) {
        lines.push(format!("proto {scope}{name}.{} = {}", value.name(), value.number()));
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

fn add_fields(path: &str, value: &Value, lines: &mut Surface) {
    match value {
        Value::Object(fields) => {
            fields.iter().for_each(|(key, value)| add_fields(&format!("{path}.{key}"), value, lines))
        }
        Value::Array(items) => items.iter().for_each(|item| add_fields(&format!("{path}[]"), item, lines)),
        Value::Null => {}
        Value::Bool(_) => lines.push(format!("{path}: boolean")),
        Value::Number(number) => lines.push(format!("{path}: {}", if number.is_f64() { "number" } else { "integer" })),
        Value::String(_) => lines.push(format!("{path}: string")),
    }
}

fn json_outputs() -> Surface {
    let mut lines = Vec::from_iter(Status::ALL.map(|status| format!("json report.status = {}", status.name())));
    lines.extend([Crc::Good, Crc::Unchecked].map(|crc| format!("json report.frames[].crc = {}", crc.name())));
    let output = |arguments: &[&str]| run(headwater(arguments).arg("--backend=cpu"), 0).0;
    let mut add = |name: &str, text: &str| {
        let values = serde_json::Deserializer::from_str(text).into_iter::<Value>();
        values.for_each(|value| add_fields(&format!("json {name}"), &value.unwrap(), &mut lines));
    };
    let directory = TempDir::new().unwrap();
    let line = directory.path().join("line").display().to_string();
    run(&mut headwater(&["simulate", "radsl", "--duration=0.4s", "--out", &line]), 0);
    add("sigmf", &fs::read_to_string(format!("{line}.sigmf-meta")).unwrap());
    add("report", &output(&["decode", &line, "--plan", &format!("{line}.plan.toml"), "--jsonl=-"]));
    for (name, plan) in [("changes", "plan.pcap"), ("qam64-atdma", "plan.pcap"), ("dvb-rcc", "plan.toml")] {
        add(
            "report",
            &output(&["decode", &reference(name, "sigmf-meta"), "--plan", &reference(name, plan), "--jsonl=-"]),
        );
    }
    add("survey", &output(&["survey", &reference("plant-ingress", "sigmf-meta"), "--json"]));
    add("bench", &output(&["bench", "--scenario=qam64-atdma", "--duration=2ms", "--json"]));
    // A run gives these only on a fast machine, or on a GPU.
    add("bench.results[].latency_ms", &serde_json::to_string(&headwater::bench::Percentiles::default()).unwrap());
    add("bench.results[].traffic", &serde_json::to_string(&headwater::bench::Traffic::default()).unwrap());
    // The stages are the backend's own affair.
    lines.retain(|line| !line.contains(".stages."));
    lines
}

async fn metrics() -> Surface {
    let (scenario, capture) = simulation(5e-3);
    let timestamp = format!("--timestamp={}", scenario.feed.timestamp);
    let mut service = Service::live("-", &scenario, &["--http=127.0.0.1:0", &timestamp]);
    let client = service.client().await;
    give_plan(&client, &capture).await;
    let subscription = client.subscribe(Default::default()).await.unwrap();
    service.child.stdin.take().unwrap().write_all(&capture.samples).unwrap();
    drain(subscription).await;
    let series = |line: &str| {
        // Between the quotes are the labels' values, of which only these are fixed.
        let pieces = Vec::from_iter(line.rsplit_once(' ')?.0.split('"'));
        let fixed = |name: &str| name.ends_with("status=") || name.ends_with("state=");
        Some(String::from_iter(
            pieces.chunks(2).map(|pair| if fixed(pair[0]) { pair.concat() } else { pair[0].replace('=', "") }),
        ))
    };
    let text = super::monitoring::get(&service, "/metrics").1;
    let lines = text.lines().filter(|line| !line.starts_with("# HELP"));
    let items = lines.filter_map(|line| line.strip_prefix("# TYPE ").map(str::to_owned).or_else(|| series(line)));
    items.map(|item| format!("metric {item}")).collect()
}

/// The refusal of an unknown key lists the known ones.
fn plan_keys() -> Surface {
    let docsis = "standard = 'docsis'\nfrequency_hz = 2e7\nsymbol_rate = 160000\n";
    let tables = [
        ("dvb-rcc", "standard = 'dvb-rcc'\n".to_owned()),
        ("radsl", "standard = 'radsl'\n".to_owned()),
        ("docsis", docsis.to_owned()),
        ("docsis.burst", format!("{docsis}preamble = 'cccc'\n[[channel.burst]]\n")),
    ];
    let keys = |(table, text): &(&str, String)| {
        let refusal = headwater_plans::parse_toml_plan(format!("[[channel]]\nid = 1\n{text}zzz = 1").as_bytes());
        let refusal = refusal.unwrap_err().to_string();
        let keys = refusal.split_once("the keys are ").expect(&refusal).1.split(", ");
        let keys = keys.filter(|key| !table.ends_with("burst") || !["id", "standard"].contains(key));
        Vec::from_iter(keys.map(|key| format!("plan {table}.{key}")))
    };
    tables.iter().flat_map(keys).collect()
}

/// Each declaration that starts with one of `starts`, up to one of `ends`, on one line.
fn declarations(path: &str, starts: &[&str], ends: &[&str]) -> Vec<String> {
    let source = fs::read_to_string(in_repository(path)).unwrap();
    let (mut lines, mut found) = (source.lines().map(str::trim), Vec::new());
    while let Some(first) = lines.find(|line| starts.iter().any(|start| line.starts_with(start))) {
        let mut text = first.to_owned();
        while !ends.iter().any(|end| text.ends_with(end)) {
            text = format!("{text} {}", lines.next().unwrap());
        }
        found.push(
            text.trim_end_matches([' ', '{', ':', ';']).replace("( ", "(").replace(", )", ")").replace(" )", ")"),
        );
    }
    found
}

fn rust_client() -> Surface {
    use headwater_client::Error::{Connect, Rpc, ScheduleClosed, Token};
    // The variants are held here, as they do not start with `pub`.
    let _: fn(tonic::transport::Error) -> _ = Connect;
    let _ = [Rpc(tonic::Status::ok("")), Token, ScheduleClosed];
    let files = ["lib", "options", "schedule", "subscription"].map(|name| format!("clients/rust/src/{name}.rs"));
    let items = files.iter().flat_map(|path| declarations(path, &["pub "], &["{", ";"]));
    items.map(|item| format!("rust {}", item.split("(mpsc").next().unwrap())).collect()
}

fn python_client() -> Surface {
    let package = |file| format!("clients/python/src/headwater/{file}.py");
    let mut items = declarations(&package("_client"), &["def ", "class "], &[":"]);
    items.retain(|item| !item.starts_with("def _") || item.starts_with("def __"));
    items.extend(["__init__", "v1/__init__"].iter().flat_map(|file| declarations(&package(file), &["from "], &[""])));
    items.iter().map(|item| format!("python {item}")).collect()
}
