//! Guesses at what a misspelt name was meant to be.

/// A slip changes at most one character in this many,
const CHARACTERS_PER_EDIT: usize = 3;
/// and this many in all.
const MOST_EDITS: usize = 3;
/// An edit distance takes time quadratic in the length.
const LONGEST_NAME: usize = 100;

/// The first of the candidates nearest to `name`, if it is near enough to be a slip.
pub fn closest<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let name = name.to_lowercase();
    if name.len() > LONGEST_NAME {
        return None;
    }
    let limit = (name.len() / CHARACTERS_PER_EDIT).min(MOST_EDITS);
    candidates
        .into_iter()
        .filter(|candidate| candidate.len().abs_diff(name.len()) <= limit)
        .map(|candidate| (strsim::osa_distance(&name, &candidate.to_lowercase()), candidate))
        .filter(|(distance, _)| *distance <= limit)
        .min_by_key(|(distance, _)| *distance)
        .map(|(_, candidate)| candidate)
}
