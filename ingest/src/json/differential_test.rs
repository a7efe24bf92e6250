//! Differential test: whatever the fast path accepts, the general parser must read in the same way.

use rand::rngs::ChaCha8Rng;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};
use wearline_common::log::Batch;
use wearline_schemas::{Collect, Time};

use super::{fast, parse};
use crate::DecodeContext;
use crate::event::Fields;

fn reading(random: &mut ChaCha8Rng) -> String {
    let micros = random.random_range(1_000_000_000_000_000..4_000_000_000_000_000_i64);
    let civil = Time::clamped(micros - micros % 1_000_000).to_string().replace('Z', "");
    let fraction = ["", ".5", ".123", ".000001", ".999999999"].choose(random).unwrap();
    let time = match random.random_range(0..8) {
        0 => format!("\"{civil}{fraction}+00:00\""),
        1 => format!("\"{}{fraction}-09:30\"", civil.replace('T', " ")),
        2 => format!("{}{fraction}", micros / 1_000_000),
        3 => (i128::from(micros) * 1000 / 1000_i128.pow(random.random_range(0..3))).to_string(),
        _ => format!("\"{civil}{fraction}Z\""),
    };
    let value = match random.random_range(0..4) {
        0 => format!("{:e}", random.random::<f64>() * 1e-7),
        1 => (random.random::<f64>() * 2e3 - 1e3).to_string(),
        _ => format!("{:.*}", random.random_range(0..12), random.random::<f64>() * 2e4 - 1e4),
    };
    let name = ["\"m0042\"", "\"Лінія 1/A+#\"", "\"a longer name, with {braces}\""].choose(random).unwrap();
    let mut fields = vec![
        ("machine", *name),
        ("element", "\"e\""),
        ("parameter", "\"belt_slip\""),
        ("time", &time),
        ("value", &value),
    ];
    let optional = [("type", "\"reading\""), ("quality", "\"bad\""), ("id", "\"7\"")];
    fields.extend(optional.into_iter().filter(|_| random.random_bool(0.5)));
    fields.shuffle(random);
    let space = if random.random_bool(0.5) { " " } else { "" };
    let fields: Vec<_> = fields.iter().map(|(key, value)| format!("\"{key}\":{space}{value}")).collect();
    format!("{{{}}}", fields.join(&format!(",{space}")))
}

/// Whether the fast path took it.
fn agree(text: &str) -> bool {
    let context = DecodeContext::default();
    let Some((event, length)) = fast::reading(text, None, &context.limits) else { return false };
    let (mut quick, mut general) = (Batch::default(), Batch::default());
    quick.event(event);
    let (value, general_length) = parse::value(text.as_bytes(), &context.limits).expect(text);
    Fields::of(&value).unwrap().emit(&context.conventions(None), &mut general).expect(text);
    assert_eq!((quick.records(), length), (general.records(), general_length), "{text}");
    true
}

#[test]
fn usual_spellings_take_the_fast_path_and_damaged_ones_never_differ() {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let mut still_fast = 0;
    for _ in 0..4_000 {
        let text = reading(&mut random);
        assert!(agree(&text), "{text}");
        for _ in 0..8 {
            let mut bytes = text.clone().into_bytes();
            let (at, byte) =
                (random.random_range(0..bytes.len()), *b"0123456789 .-+eE\"\\,:\t}".choose(&mut random).unwrap());
            match random.random_range(0..3) {
                0 => bytes[at] = byte,
                1 => bytes.insert(at, byte),
                _ => drop(bytes.remove(at)),
            }
            still_fast += usize::from(str::from_utf8(&bytes).is_ok_and(agree));
        }
    }
    assert!(still_fast > 2_000, "only {still_fast} damaged readings reached the comparison");
}
