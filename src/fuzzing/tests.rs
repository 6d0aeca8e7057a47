//! Seeded mutations of every target's seeds, and whatever the fuzzer has found.

use std::fs;
use std::panic::catch_unwind;

use fastrand::Rng;

use super::{TARGETS, in_repository, tables};

const MUTANTS: usize = 1_000;
/// Values at the edges of what a parser may expect, as text and as bytes.
const AWKWARD: &[&[u8]] = &[
    b"NaN",
    b"inf",
    b"1e999",
    b"-",
    b"0",
    b"99999999999999999999999999999",
    b"0.000000000000000000000000000001",
    b"9999-12-31",
    b",",
    b";",
    b"\"",
    b"\n",
    b"\xef\xbb\xbf",
    b"\xff\xfe",
    b"\0\0\0\0\0\0\xf8\x7f",
    b"\xff\xff\xff\xff\xff\xff\xff\xff\x7f",
];

fn mutate(bytes: &mut Vec<u8>, random: &mut Rng) {
    let start = random.usize(..=bytes.len());
    let stretch = start..bytes.len().min(start + random.usize(1..12));
    let awkward = random.choice(AWKWARD).unwrap().iter().copied();
    match random.u8(..8) {
        0 => bytes.truncate(start),
        1 => drop(bytes.drain(stretch)),
        2 => random.fill(&mut bytes[stretch]),
        3 | 4 => drop(bytes.splice(stretch, awkward)),
        5 => bytes[start..]
            .iter_mut()
            .zip(awkward)
            .for_each(|(byte, new)| *byte = new),
        _ => bytes[start..]
            .iter_mut()
            .take(1)
            .for_each(|byte| *byte ^= 1 << random.u8(..8)),
    }
}

#[test]
fn arbitrary_bytes_bring_no_reader_down() {
    let mut random = Rng::with_seed(1);
    for target in TARGETS {
        for mut input in (target.seeds)().into_iter().cycle().take(MUTANTS) {
            (0..random.u8(1..4)).for_each(|_| mutate(&mut input, &mut random));
            assert!(
                catch_unwind(|| (target.read)(&input)).is_ok(),
                "{}: {}",
                target.name,
                input.escape_ascii()
            );
        }
    }
}

#[test]
fn what_the_fuzzer_found_stays_fixed() {
    for target in TARGETS {
        for finding in fs::read_dir(in_repository("fuzz/findings").join(target.name))
            .into_iter()
            .flatten()
        {
            let path = finding.unwrap().path();
            assert!(
                catch_unwind(|| (target.read)(&fs::read(&path).unwrap())).is_ok(),
                "{}",
                path.display()
            );
        }
    }
}

/// A seed that is refused would keep the fuzzer at the reader's door.
#[test]
fn every_seed_of_a_table_is_accepted() {
    for seed in tables::seeds() {
        assert_eq!(tables::try_read(&seed), Ok(()), "file {}", seed[0]);
    }
}
