//! Runs the targets of `tests/it/malformed` under libFuzzer.

#[cfg(feature = "cli")]
#[path = "../tests/it/malformed/commands.rs"]
mod commands;
#[path = "../tests/it/malformed/forge.rs"]
mod forge;
#[path = "../tests/it/malformed/targets.rs"]
mod targets;

use std::fs;
use std::path::Path;

use targets::Target;

fn target(name: &str) -> &'static Target {
    targets::all().find(|target| target.name == name).expect("each binary is named after a target")
}

/// Puts a target's seeds in its corpus, which libFuzzer reads next.
pub fn start(name: &str) {
    let corpus = Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus").join(name);
    fs::create_dir_all(&corpus).expect("the corpus can be made");
    for (number, seed) in (target(name).seeds)().into_iter().enumerate() {
        fs::write(corpus.join(format!("seed-{number}")), seed).expect("the corpus can be written");
    }
    // libFuzzer's hook aborts on every panic, even one of another crate that walkstore turns into an error.
    // A panic that gets out of `run` still aborts.
    drop(std::panic::take_hook());
}

/// Tries one input.
pub fn run(name: &str, input: &[u8]) {
    (target(name).run)(input);
}
