//! Machines and images to test with. The tests of the dialects use them too.

use wilkes_machines::image::Image;
use wilkes_machines::{Machine, StorageKind, Word};
use wilkes_syntax::{Diagnostic, Sources};

pub fn render(sources: &Sources, diagnostics: &[Diagnostic]) -> String {
    diagnostics.iter().map(|diagnostic| diagnostic.render(sources)).collect()
}

/// About `count` words, some near the default and some not, and a few entries of each PROM.
pub fn random_image(machine: &Machine, seed: u64, count: u32) -> Image {
    let (mut rng, mut image) =
        (fastrand::Rng::with_seed(seed), Image { word_bits: machine.word_bits, ..Image::default() });
    for _ in 0..count {
        let odds = rng.u8(..160);
        let word = (0..machine.word_bits)
            .fold(machine.default_word(), |word, bit| word ^ Word::with(bit, 1, (rng.u8(..) < odds).into()));
        image.words.insert(rng.u32(..machine.store_words.min(2 * count)), word);
    }
    for data in machine.storage.values().filter(|data| data.kind == StorageKind::Prom) {
        let entries = (0..20).map(|_| (rng.u64(..data.len.unwrap().min(30)), rng.u64(..4) << (data.width - 2)));
        image.proms.insert(data.name.clone(), entries.collect());
    }
    image
}

pub fn bundled(name: &str) -> Machine {
    wilkes_machines::load_bundled(&mut Sources::default(), name, &[]).unwrap()
}
