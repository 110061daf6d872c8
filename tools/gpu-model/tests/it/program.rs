//! What is known of a shader before it runs.

use headwater_gpu_model::{Binding, BufferMap, DeviceMemory, Faults, ModelError, Program};

use crate::{WORD_BUFFERS, shader};

fn program(declarations: &str, body: &str) -> Result<Program, ModelError> {
    Program::new("test", &shader(128, declarations, body))
}

#[test]
fn only_what_the_entry_point_uses_counts() {
    let declarations = "
        struct Padded { first: u32, second: vec3f }
        @group(0) @binding(7) var<storage, read_write> results: array<u32>;
        @group(0) @binding(1) var<storage, read> unused: array<u32>;
        @group(1) @binding(2) var<uniform> scale: u32;
        @group(0) @binding(3) var picture: texture_2d<f32>;
        var<workgroup> padded: array<Padded, 10>;
        var<workgroup> single: u32;
        var<workgroup> spare: array<u32, 100>;
        fn uncalled() -> u32 { return spare[0] + unused[0] + textureDimensions(picture).x; }
        fn called() -> u32 { return padded[0].first + single; }";
    let program = program(declarations, "results[t] = scale * called();").unwrap();
    assert_eq!((program.name(), program.threads(), program.workgroup_bytes()), ("test", 128, 10 * 32 + 16));
    let binding = |name: &str, number, is_writable| Binding { name: name.to_owned(), number, is_writable };
    assert_eq!(program.bindings(), [binding("scale", 2, false), binding("results", 7, true)]);
}

#[test]
fn dynamic_stores_into_vectors_and_matrices_are_listed() {
    let declarations = "
        var<workgroup> pairs: array<vec2u, 4>;
        fn clear(column: ptr<function, vec2f>) {
            *column = vec2f();
        }";
    let body = "
        var vector: vec4u;
        var matrix: mat2x2f;
        let two = 2;
        vector[two] = vector[t];
        pairs[t].x = 1;
        vector[t] = 1;
        matrix[t].y = 1;
        pairs[0][t] += 1;
        clear(&matrix[t]);";
    let stores = program(declarations, body).unwrap().dynamic_vector_stores();
    let lines = Vec::from_iter(stores.iter().map(|line| line.text.as_str()));
    assert_eq!(lines, ["*column = vec2f();", "vector[t] = 1;", "matrix[t].y = 1;", "pairs[0][t] += 1;"]);
}

#[test]
fn a_broken_shader_is_an_error() {
    for body in ["let x = ;", "let x = t + 1.5f;"] {
        let error = program("", body).unwrap_err();
        assert!(matches!(error, ModelError::Invalid { .. }) && error.to_string().contains(body), "{error}");
    }
    let unnamed = Program::new("test", "@compute @workgroup_size(32) fn other() {}");
    assert_eq!(unnamed.unwrap_err(), ModelError::NoEntryPoint { shader: "test".to_owned() });
    for size in ["1", "48", "288", "32, 2"] {
        let error = Program::new("test", &format!("@compute @workgroup_size({size}) fn main() {{}}")).unwrap_err();
        assert!(matches!(error, ModelError::WorkgroupSize { .. }), "{error}");
    }
}

#[test]
fn what_the_model_lacks_is_named() {
    let two_groups = "@group(0) @binding(0) var<uniform> a: u32; @group(1) @binding(0) var<uniform> b: u32;";
    for (declarations, body, lacking) in [
        ("override SIZE = 4u;", "let x = t * SIZE;", "Override"),
        ("override SIZE = 4u; var<workgroup> cells: array<u32, SIZE>;", "cells[0] = 1;", "override"),
        ("enable f16;", "let x = f16(t);", "16 bits"),
        ("@group(0) @binding(0) var picture: texture_2d<f32>;", "let x = textureDimensions(picture);", "Image"),
        ("var<immediate> scale: u32;", "let x = scale;", "Immediate"),
        ("", "let x = reflect(vec2f(f32(t)), vec2f(1));", "Reflect"),
        ("", "let x = quadSwapX(t);", "QuadSwap"),
        ("", "subgroupBarrier();", "barrier"),
        (two_groups, "let x = a + b;", "two groups"),
    ] {
        let error = program(declarations, body).unwrap_err();
        assert!(matches!(&error, ModelError::Unsupported { feature, .. } if feature.contains(lacking)), "{error}");
    }
}

#[test]
#[should_panic = "test has no buffer for `output`, at binding 1"]
fn a_dispatch_needs_every_binding() {
    let program = program(WORD_BUFFERS, "output[t] = 1;").unwrap();
    program.dispatch(&mut DeviceMemory::new(), &BufferMap::new(), [1, 1, 1], &mut Faults::new());
}
