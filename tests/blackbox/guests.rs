//! Small components written in WAT, for what no honest plugin would do.

use wit_component::{ComponentEncoder, StringEncoding};

/// Where a guest's answer lies in its memory.
const ANSWER: u32 = 1024;

/// A component that exports one function. `params` is how the canonical ABI flattens its arguments.
/// `body` runs, and then the bytes of `answer`, written as WAT text, are returned.
fn component(interface: &str, function: &str, params: &str, body: &str, answer: &str) -> Vec<u8> {
    assemble(interface, function, params, body, answer, "")
}

/// `more` goes into the module as it is.
fn assemble(
    interface: &str,
    function: &str,
    params: &str,
    body: &str,
    answer: &str,
    more: &str,
) -> Vec<u8> {
    let mut module = wat::parse_str(format!(
        r#"(module
            (import "scef:policy/log@1.0.0" "write" (func $log (param i32 i32 i32)))
            {more}
            (memory (export "memory") 32)
            (global $free (mut i32) (i32.const 0x110000))
            (global $calls (mut i32) (i32.const 0))
            (data (i32.const {ANSWER}) "{answer}")
            (func $recurse (call $recurse))
            (func (export "cabi_realloc") (param i32 i32 i32 i32) (result i32)
                (global.get $free)
                (global.set $free (i32.and (i32.add (i32.add (global.get $free) (local.get 3)) (i32.const 7)) (i32.const -8))))
            (func (export "scef:policy/{interface}@1.0.0#{function}") (param {params}) (result i32)
                {body}
                (i32.const {ANSWER})))"#
    ))
    .unwrap();
    let mut wit = wit_parser::Resolve::new();
    wit.push_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../../wit")).unwrap();
    let world = format!(
        "package test:guest; world guest {{ import scef:policy/log@1.0.0; import scef:policy/tables@1.0.0; export scef:policy/{interface}@1.0.0; }}"
    );
    let package = wit.push_str("guest.wit", &world).unwrap();
    let world = wit.select_world(&[package], None).unwrap();
    wit_component::embed_component_metadata(&mut module, &wit, world, StringEncoding::UTF8)
        .unwrap();
    ComponentEncoder::default().validate(true).module(&module).unwrap().encode().unwrap()
}

const CONTEXT: &str = "i64 i32 i32 i32 i32 i32 i32 i32 i32 i32 i32";
/// More than sixteen parameters are passed in memory.
const SPILLED: &str = "i32";

fn words(words: &[u32]) -> String {
    words.iter().flat_map(|word| word.to_le_bytes()).map(|byte| format!("\\{byte:02x}")).collect()
}

/// Traps when it is asked for a packet's meters.
pub fn failing_to_meter() -> Vec<u8> {
    let connection = format!(
        r#"(func (export "scef:policy/limits@1.0.0#connection") (param {CONTEXT} i32 i32 i32) (result i32) unreachable)"#
    );
    assemble("limits", "meters", SPILLED, "unreachable", "", &connection)
}

/// Runs `body`, and then allows.
pub fn authorizer(body: &str) -> Vec<u8> {
    component("authorize", "check", SPILLED, body, "")
}

/// Runs `body`, and then leaves `delivery` to the other policies.
pub fn deliverer(body: &str) -> Vec<u8> {
    component("delivery", "decide", SPILLED, body, "")
}

/// Answers `authorize` with these words of memory.
pub fn answering(answer: &[u32]) -> Vec<u8> {
    component("authorize", "check", SPILLED, "", &words(answer))
}

/// Answers `nidd-duration` with this instant.
pub fn granting(millis: u64) -> Vec<u8> {
    let [low, high] = [millis & 0xffff_ffff, millis >> 32].map(|half| u32::try_from(half).unwrap());
    component(
        "nidd-duration",
        "grant",
        &format!("{CONTEXT} i32 i32 i32 i32 i64"),
        "",
        &words(&[1, 0, low, high]),
    )
}

/// Traps on the second call to any one instance.
pub fn forgetful() -> Vec<u8> {
    authorizer("(if (global.get $calls) (then unreachable)) (global.set $calls (i32.const 1))")
}

/// Looks up `k`, `kk` and so on in the table `blocked`, `count` keys in all, and then allows.
pub fn table_reader(count: u32) -> Vec<u8> {
    let import = format!(
        r#"(import "scef:policy/tables@1.0.0" "get" (func $get (param i32 i32 i32 i32 i32)))
        (data (i32.const 16) "blocked{}")"#,
        "k".repeat(count as usize)
    );
    let body = format!(
        "(loop $next
            (global.set $calls (i32.add (global.get $calls) (i32.const 1)))
            (call $get (i32.const 16) (i32.const 7) (i32.const 23) (global.get $calls) (i32.const 0))
            (br_if $next (i32.lt_u (global.get $calls) (i32.const {count}))))"
    );
    assemble("authorize", "check", SPILLED, &body, "", &import)
}

/// Answers `limits` with a quota of this many messages a day for each device.
pub fn metering(limit: u32) -> Vec<u8> {
    let (list, meter) =
        ([ANSWER + 8, 1], [ANSWER + 48, 1, 1 << 8, 0, limit, 0, 86_400_000, 0, 0, 0]);
    let answer = words(&[&list[..], &meter].concat()) + "k";
    let terms = format!(
        r#"(func (export "scef:policy/limits@1.0.0#connection") (param {CONTEXT} i32 i32 i32) (result i32) (i32.const 0))"#
    );
    assemble("limits", "meters", SPILLED, "", &answer, &terms)
}
