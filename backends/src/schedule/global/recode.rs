//! Makes a transfer through another part of the machine, where that saves a word.
//!
//! Selection chose among the sites that can make it, such as an ALU and an address adder, with one
//! block in view. Since then the block may have gained or lost operations, or come to need a jump.
//! Of the bundled machines, `emmy` has such a choice.

use super::editor::Editor;
use crate::mir::{Block, BlockId, Bundle};
use fixedbitset::FixedBitSet;

pub fn run(editor: &mut Editor, id: BlockId) -> bool {
    if !editor.is_open(id) {
        return false;
    }
    let mut live = editor.live.at_end(&editor[id]);
    let mut gained = false;
    for number in (0..editor[id].bundles.len()).rev() {
        let bundle = editor[id].bundles[number].clone();
        if let [(op, span)] = &bundle.ops[..]
            && !op.twins.is_empty()
            && is_free(editor, &bundle, &live)
        {
            for twin in op.twins.iter().map(|twin| Bundle::of(twin.clone(), *span)) {
                if is_free(editor, &twin, &live) {
                    gained |= editor.attempt(|editor| {
                        let mut bundles = editor[id].bundles.clone();
                        bundles[number] = twin;
                        editor.repack(id, Block { bundles, ..editor[id].clone() })
                    });
                }
            }
        }
        editor.live.step_back(&mut live, &bundle);
    }
    gained
}

/// Whether nothing would notice the side effects of a bundle, or miss them.
fn is_free(editor: &Editor, bundle: &Bundle, live: &FixedBitSet) -> bool {
    let mut side_effects = bundle.stores().filter(|store| !store.wanted);
    editor.is_pure(bundle) && !side_effects.any(|store| editor.live.matters(store.access.extent, live))
}
