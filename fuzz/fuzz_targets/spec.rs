//! Any text gives a kernel, a prior, a target or a message that points somewhere.
#![no_main]

#[path = "../../crates/hida-cli/src/spec.rs"]
mod spec;

libfuzzer_sys::fuzz_target!(|text: &str| {
    assert!(
        spec::kernel(text)
            .map_or_else(|message| message.ends_with('^'), |components| !components.is_empty())
    );
    assert!(spec::prior(text).err().is_none_or(|message| message.ends_with('^')));
    assert!(
        spec::target(text)
            .map_or_else(|message| message.ends_with('^'), |target| target.value(0.0) >= 0.0)
    );
});
