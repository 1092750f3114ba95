//! Seeded property tests: mutated and truncated input gives a result or an error, never a panic or a hang.
//! `FUZZ_CASES=2000000 cargo test --release --lib fuzz` is the long run.

use super::gmsh;
use crate::input::case::{Case, Settings};
use crate::input::expression::Expression;
use crate::mesh::{Blueprint, Coarse, LocalMesh, RawMesh, Refined, for_dimension};
use crate::parallel::Comm;

#[rustfmt::skip]
const TOKENS: &[&str] = &[
    "0", "-1", "1e308", "nan", "inf", "18446744073709551615", "-9223372036854775808", "4294967296", "1000000000000", " ",
    "\n", "\r", "\"", "[", "]", "{", "}", "(", ")", ",", ".", "=", "^", "**", "-", "é", "\u{feff}", "\0", "$Nodes\n",
    "$EndNodes\n", "$Elements\n", "$MeshFormat\n4.1 1 4\n", "$Periodic\n", "[[time]]\n", "[boundary]\n", "min(", "u", "t0",
];

fn mutate(seed: &[u8], random: &mut fastrand::Rng) -> Vec<u8> {
    let mut bytes = seed.to_vec();
    for _ in 0..random.usize(1..4) {
        let start = random.usize(0..=bytes.len());
        let span = start..(start + random.usize(0..12)).min(bytes.len());
        let replacement = match random.usize(0..10) {
            0 => return bytes[..start].to_vec(),
            1 => Vec::new(),
            2 => bytes[span.clone()].repeat(random.usize(2..5)),
            3 | 4 => span.clone().map(|_| random.u8(..)).collect(),
            5 | 6 => bytes[span.clone()]
                .iter()
                .map(|&b| if b.is_ascii_digit() { random.u8(b'0'..=b'9') } else { b })
                .collect(),
            _ => TOKENS[random.usize(..TOKENS.len())].into(),
        };
        bytes.splice(span, replacement);
    }
    bytes
}

/// Feeds mutations of the seeds to `parse`, which must accept some and refuse some.
fn fuzz(seeds: &[Vec<u8>], parse: impl Fn(&[u8]) -> bool + std::panic::RefUnwindSafe) {
    assert!(seeds.iter().all(|seed| parse(seed)), "a seed is refused");
    let cases = std::env::var("FUZZ_CASES").map_or(4000, |cases| cases.parse().unwrap());
    let mut accepted = 0;
    for case in 0..cases {
        let input = mutate(&seeds[case % seeds.len()], &mut fastrand::Rng::with_seed(case as u64));
        let outcome = std::panic::catch_unwind(|| parse(&input));
        accepted += usize::from(outcome.unwrap_or_else(|_| panic!("case {case}: {}", String::from_utf8_lossy(&input))));
    }
    assert!(accepted > 0 && accepted < cases);
}

fn files(folder: &str, extension: &str) -> Vec<Vec<u8>> {
    let mut paths: Vec<_> = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| path.extension().is_some_and(|found| found == extension));
    paths.sort();
    paths.iter().map(|path| std::fs::read(path).unwrap()).collect()
}

fn builds<const N: usize>(raw: &RawMesh) -> bool {
    Coarse::<N>::new(raw, false).is_ok_and(|coarse| {
        let refined = Refined::new(coarse, 1);
        let mesh = LocalMesh::new(Comm::ALONE, &refined, &vec![0; refined.patches()]);
        assert_eq!((mesh.owned as u64, mesh.cells.len() as u64), (refined.nodes(), refined.cells()));
        true
    })
}

#[test]
fn mesh_reader() {
    fuzz(&files("tests/data/meshes", "msh"), |bytes| {
        gmsh::parse(bytes).is_ok_and(|raw| for_dimension!(raw.dimension, builds(&raw)))
    });
}

#[test]
fn case_parser() {
    let mut seeds = files("inputs", "toml");
    seeds.retain(|seed| !String::from_utf8_lossy(seed).contains("file = "));
    fuzz(&seeds, |bytes| Settings::from_bytes(bytes, "case").and_then(|settings| Case::new(&settings)).is_ok());
}

#[test]
fn overrides() {
    let seeds =
        ["equation.m=3", "boundary.\"left\".value=x * t", "initial={ u = 1 }", "time.steps=", "mesh.cells=[3, 4]"];
    fuzz(&seeds.map(Vec::from), |bytes| {
        let text = "equation.m = 1\nmesh = { min = [0, 0], max = [1, 1], cells = [2, 2] }\ninitial.u = 1\ntime.end = 1";
        let mut settings = Settings::from_bytes(text.as_bytes(), "case").unwrap();
        settings.set(&String::from_utf8_lossy(bytes)).and_then(|()| Case::new(&settings)).is_ok()
    });
}

#[test]
fn expression_parser() {
    let seeds = ["-x^2 + sin(y) * max(u, 1.5e-3) / (t <= 2)", "sqrt(abs(exp(-u ** 0.5) - log(2))) != min(x, +y)"];
    fuzz(&seeds.map(Vec::from), |bytes| {
        let parsed = Expression::parse(&String::from_utf8_lossy(bytes), &["x", "y", "t", "u"], &[]);
        parsed.map(|expression| (expression.evaluate(&[0.3; 5]), expression.vanishes_with_u())).is_ok()
    });
}
